"""NCBI's genetic codes, each as its differences from the standard one."""

from itertools import product

from spforth.text.errors import Error, listing

CODONS = tuple(map("".join, product("ACGT", repeat=3)))
STANDARD = dict(zip(CODONS, "KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF"))
DIFFERENCES = {
    1: "",
    2: "AGA* AGG* ATAM TGAW",
    3: "ATAM CTAT CTCT CTGT CTTT TGAW",
    4: "TGAW",
    5: "AGAS AGGS ATAM TGAW",
    6: "TAAQ TAGQ",
    9: "AAAN AGAS AGGS TGAW",
    10: "TGAC",
    11: "",
    12: "CTGS",
    13: "AGAG AGGG ATAM TGAW",
    14: "AAAN AGAS AGGS TAAY TGAW",
    15: "TAGQ",
    16: "TAGL",
    21: "AAAN AGAS AGGS ATAM TGAW",
    22: "TAGL TCA*",
    23: "TTA*",
    24: "AGAS AGGK TGAW",
    25: "TGAG",
    26: "CTGA",
    27: "TAAQ TAGQ TGAW",
    28: "TAAQ TAGQ TGAW",
    29: "TAAY TAGY",
    30: "TAAE TAGE",
    31: "TAAE TAGE TGAW",
    32: "TAGW",
    33: "AGAS AGGK TAAY TGAW",
}


def sense_codons(table: int) -> dict[str, str]:
    """The amino acid of each codon that is no stop, in ACGT order."""
    if table not in DIFFERENCES:
        raise Error(f"NCBI has no genetic code {table}; it has {listing(list(DIFFERENCES), 40)}")
    code = STANDARD | {change[:3]: change[3] for change in DIFFERENCES[table].split()}
    return {codon: residue for codon, residue in code.items() if residue != "*"}
