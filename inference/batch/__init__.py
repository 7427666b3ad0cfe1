"""One model, scored or fitted on many alignments, trees or samples."""
