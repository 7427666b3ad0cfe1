import math
import shutil
from pathlib import Path

import pytest
from scipy import stats

import spforth
from support.programs import error_of, stack_of

needs_guile = pytest.mark.skipif(not shutil.which("guile"), reason="needs Guile")


@needs_guile
def test_values_come_back_as_tokens():
    program = """(&define N 3) (&scheme-discard (define total 0) ; Scheme's own ) comment
        (set! total (fold + 0 (iota N))) 99)
        (&scheme total '(1 (2)) #(4) 1/4 (> 2 1) (string #\\( #\\" #\\é) 'dup (* N (&+ 1 1)) (if #f #f))
        (&foreach X (&scheme (iota 2)) (&cat "x" (&scheme (1+ X))))"""
    assert stack_of(program) == [3, 1, 2, 4, 0.25, True, '("é', '("é', 6, "x1", "x2"]


@needs_guile
def test_xrate_keeps_schemes_spelling():
    grammar = '(&define N 2) (v (&scheme (iota N) (/ 1 3) #t "s")) (&if 0 (&scheme (car 0)) x)'
    assert spforth.expand(grammar, syntax="xrate") == '(v (0 1) 1/3 #t "s")\nx\n'


@needs_guile
def test_the_gamma_functions_are_scipys():
    gamma = stats.gamma(0.7, scale=1 / 2)
    cuts = gamma.ppf([0, 0.5, 1])
    means = [gamma.expect(lb=low, ub=high, conditional=True) for low, high in (cuts[:2], cuts[1:])]
    medians = gamma.ppf([0.25, 0.75])
    found = stack_of("""(&scheme (ln-gamma 5) (gamma-density 0.3 0.7 2) (incomplete-gamma 0.3 0.7 2)
        (incomplete-gamma-inverse 1/4 0.7 2) (discrete-gamma-means 0.7 2 2) (discrete-gamma-medians 0.7 2 2))""")
    expected = [math.log(24), gamma.pdf(0.3), gamma.cdf(0.3), medians[0], *means, *medians / medians.mean() * 0.35]
    assert found == pytest.approx(expected)


@needs_guile
def test_the_alignment_and_its_tree_are_data(folder):
    odd = 'x")(car'
    Path("a.stk").write_text(
        f"# STOCKHOLM 1.0\n#=GF NH ((a:1,b:2):3,c:4);\n#=GS a DE {odd}\n"
        "a Ac\n#=GR a SS <>\nb A-\nc AC\n#=GC RF xx\n//\n"
    )
    grammar = """(&scheme (define tree (newick-from-stockholm alignment)) (stockholm-column-count alignment)
        (newick-leaf-list tree) (newick-ancestor-list tree) (newick-branch-list tree) (newick-unpack tree)
        (list-head (cdr (stockholm-unpack alignment)) 2))"""
    assert spforth.expand(grammar, syntax="xrate", alignment="a.stk").splitlines() == [
        "2",
        '("a" "b" "c")',
        '("root" "a::b")',
        '(("root" "a::b" #f) ("a::b" "a" 1.0) ("a::b" "b" 2.0) ("root" "c" #f))',
        '((("a" 1.0) ("b" 2.0) "a::b" 3.0) ("c" 4.0) "root" #f)',
        '((("RF" "xx")) ("a" (("DE" "x\\")(car")) "Ac" (("SS" "<>"))))',
    ]


@needs_guile
@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("nowhere", "Unbound variable: nowhere"),
        ('(open-output-file "made.txt")', "Unbound variable: open-output-file"),
        ('(newick-from-file "t.nwk")', "left out"),
        ('(load-from-path "absent.scm")', "no file absent.scm"),
        ("(load 1)", "as a string"),
        ("1 #| #| |#", "never closed"),
        ("(+ 1 #;)", "no datum"),
        ("(use-modules (srfi srfi-1) (ice-9 format))", "left out"),
        ("(stockholm-column-count alignment)", "needs an alignment"),
        ("(ln-gamma -1)", "takes (shape)"),
        ("car", "forth cannot read"),
        ("(let again () (again))", "--limit scheme-seconds="),
        ("(let deeper () (1+ (deeper)))", "--limit scheme-bytes="),
        ("(make-vector 200000000 0)", "--limit scheme-bytes="),
    ],
)
def test_faults(folder, expression, message):
    seconds = 1 if "again" in expression else 30
    error = error_of(f"\n(&scheme {expression})", limits={"scheme-seconds": seconds, "scheme-bytes": 300_000_000})
    assert error.line == 2
    assert message in str(error)
    assert list(folder.iterdir()) == []


def test_without_guile_only_scheme_fails(monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert stack_of("(&+ 1 2) (&if 0 (&scheme 1) ())") == [3]
    assert "apt install guile-3.0" in str(error_of("(&scheme 1)"))


@needs_guile
def test_a_grammar_may_ask_for_the_list_library():
    assert stack_of("(&scheme (use-modules (srfi srfi-1)) (take-while odd? (list 1 3 4 5)))") == [1, 3]


@needs_guile
@pytest.mark.parametrize(
    "comment",
    ['#| ( " ; #| ) |#\n |#', "#;(a (&no-such) b)", "#; #; 5 6", "#;'(5)", "#;#(5)", "#; #|c|# `(,x)", '#;")"'],
)
def test_schemes_comments(comment):
    program = f'(&scheme {comment} (+ 1 {comment} 2) "#|#;")'
    assert stack_of(program) == [3, "#|#;"]
    assert spforth.expand(program, syntax="xrate").split() == ["3", '"#|#;"']


@pytest.fixture
def library(folder):
    for name, text in {
        "lib/main.scm": '(load "parts/a.scm") (cond-expand (guile (define (f x) (* x (g)))) (else))',
        "lib/parts/a.scm": '#| λ |# (load "b.scm") (load-from-path "top")',
        "lib/parts/b.scm": "(define (g) k)",
        "lib/top.scm": "(define k 7)",
        "lib/loop.scm": '(load "loop.scm")',
        "lib/writes.scm": '\n(open-output-file\n"made.txt")',
        "lib/open.scm": "(define x",
        "outside.scm": "1",
    }.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
    Path("own").mkdir()
    return folder / "lib"


@needs_guile
def test_load_reads_the_include_path(library):
    program = '(&scheme (load-from-path "main.scm") (load "top.scm") (f 6))'
    assert stack_of(program, include=[library]) == [42]
    assert spforth.expand(program, syntax="xrate", include=[library]) == "42\n"


@needs_guile
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("loop.scm", "in a cycle"),
        ("writes.scm", "writes.scm:2: Unbound variable: open-output-file"),
        ("open.scm", "open.scm:1"),
        ("../outside.scm", "no file"),
        ("{}/outside.scm", "no file"),
    ],
)
def test_what_is_loaded_stays_in_the_sandbox(library, name, cause):
    Path("own/model.sp").write_text(f'(&scheme (load "{name.format(library.parent.as_posix())}"))')
    error = error_of("own/model.sp", spforth.load, include=[library])
    assert cause in error.message
