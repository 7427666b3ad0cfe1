// codeml's models of selection. Use them with (&include selection.sp).
// Each takes an alignment, for its F3x4 frequencies, and a name that starts those of its variables, and leaves a Q.
// They use the standard genetic code, unless you first store another, as in 2 geneticCode !

(&include recipes.sp)

variable geneticCode  1 geneticCode !

// Defines NAME_kappa, and leaves a quotation ( omega -- Q ).
: codonModel ( alignment:Alignment name:String -- quotation )
  1.0 1.25 LogNormal swap "kappa" parameter  swap F3x4
  { kappa frequencies | { frequencies GY94 kappa "kappa" with geneticCode @ "geneticCode" with } } call ;

: purifying ( name:String -- omega )  0 1 Uniform swap "omega0" parameter ;
: adaptive ( name:String -- omega )  { name | 1 999 Uniform name "omega2" parameter  3 name "_omega2" concat init } call ;
: shares ( name:String k:PositiveInteger -- simplex )  range { drop 1 } each Dirichlet swap "shares" parameter ;

: betaOmegas ( name:String -- omegas )
  { name | 1 Exponential name "p" parameter  1 Exponential name "q" parameter  Beta 10 quantiles } call ;

// One omega.
: M0 ( alignment:Alignment name:String -- Q )
  { data name | 0 1 LogNormal name "omega" parameter  data name codonModel call } call ;

// Nearly neutral: an omega below 1, or 1.
: M1a ( alignment:Alignment name:String -- Q )
  { data name | [ name purifying 1 ] data name codonModel each  name 2 shares SiteClasses } call ;

// Positive selection: M1a, and an omega above 1.
: M2a ( alignment:Alignment name:String -- Q )
  { data name | [ name purifying 1 name adaptive ] data name codonModel each  name 3 shares SiteClasses } call ;

// Ten omegas from a beta distribution.
: M7 ( alignment:Alignment name:String -- Q )
  { data name | name betaOmegas data name codonModel each  10 range { drop 0.1 } each SiteClasses } call ;

// M7, and an omega above 1.
: M8 ( alignment:Alignment name:String -- Q )
  { data name |
    name betaOmegas [ name adaptive ] concat  data name codonModel each
    name 2 shares unpack { beta rest | [ 10 { beta 10 / } times rest ] } call SiteClasses } call ;

// One omega on the foreground, which is a mark or taxa, and another elsewhere.
: twoRatios ( alignment:Alignment foreground name:String -- Q )
  { data foreground name |
    foreground
    [ 0 1 LogNormal name "omega1" parameter  0 1 LogNormal name "omega0" parameter ] data name codonModel each
    unpack branches } call ;

// M1a, where a share NAME_selected of each class has this omega on the foreground.
: branchSiteWith ( alignment:Alignment foreground name:String omega -- Q )
  { data foreground name omega |
    [ name purifying 1 omega ] data name codonModel each unpack  name 2 shares  1 1 Beta name "selected" parameter
    { low neutral high weights selected |
      [ low neutral  foreground high low branches  foreground high neutral branches ]
      weights 1 selected - scale  weights selected scale concat SiteClasses } call } call ;

// Branch-site model A, and its null, in which the foreground's omega is 1.
: branchSite ( alignment:Alignment foreground name:String -- Q )  dup adaptive branchSiteWith ;
: branchSiteNull ( alignment:Alignment foreground name:String -- Q )  1 branchSiteWith ;
