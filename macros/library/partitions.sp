// Several genes, and morphology. Use them with (&include partitions.sp).

(&include recipes.sp)

// Mk for the states 0, 1, ..., each of which changes only to its neighbours.
: orderedMk ( k:PositiveInteger -- Q )
  { k |
    k range { from | k range { from - abs 1 == if 1 else 0 then } each } each RateMatrix
    k range "states" with } call ;

// Makes a recipe ( tree name -- phyloCTMC ) take a tip that has no sequence as missing data.
: allowingAbsent ( recipe:Quotation -- recipe )
  { recipe | { recipe call "missing" "absentTaxa" with } } call ;

// Observes each alignment under its name and its own copy of a recipe, with the tree's lengths times its rate, NAME_rate.
// The rates have a mean of 1 over the sites: the simplex PREFIX_shares holds each part's share of the changes.
: proportional ( alignments:Vector names:Vector tree:Tree prefix:String recipe:Quotation -- )
  { parts names tree prefix recipe |
    parts { length } each normalize
    names { drop 1 } each Dirichlet prefix "shares" parameter
    { sizes shares |
      sizes prefix "_shares" concat init
      parts length 0 do
        parts i vectorElement
        shares i vectorElement sizes i vectorElement /  names i vectorElement "_rate" concat tuck = var
        tree StrictClock  names i vectorElement recipe partition
      loop } call } call ;

// The same for the partition in a NEXUS or RAxML file, as IQ-TREE's -p. Each part has the name of its set.
: byPartition ( alignment:Alignment path:String tree:Tree prefix:String recipe:Quotation -- )
  { data path tree prefix recipe |
    data path readCharsets true "partition" with  dup charsets
    { sets names | names { sets swap charset } each  names } call
    tree prefix recipe proportional } call ;
