import numpy as np
import pytest

import spforth
from support.programs import EXAMPLES, error_of, stack_of

PRELUDE = f"""(&include recipes.sp) "{EXAMPLES}/primates.nex" readAlignment constant data
    "{EXAMPLES}/primates.nwk" readTree constant tree """
FREQUENCIES = np.array([0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    ("phrase", "exchange", "frequencies"),
    [
        ("2 5 [ 0.1 0.2 0.3 0.4 ] TN93", {"AG": 2, "CT": 5}, FREQUENCIES),
        ("2 5 K81", {"AG": 2, "CT": 2, "AT": 5, "CG": 5}, np.full(4, 0.25)),
        ("[ 1 1 1 1 1 7 ] SYM", {"GT": 7}, np.full(4, 0.25)),
    ],
)
def test_rate_matrices(phrase, exchange, frequencies):
    rates = (
        np.array([[exchange.get("".join(sorted(a + b)), 1) * (a != b) for b in "ACGT"] for a in "ACGT"]) * frequencies
    )
    rates -= np.diag(rates.sum(axis=1))
    assert stack_of(PRELUDE + phrase)[0] == pytest.approx(rates / -(frequencies @ np.diag(rates)))


@pytest.mark.parametrize(
    ("recipe", "values", "spelt_out"),
    [
        ("HKY+G", {"m_kappa": 4, "m_shape": 0.5}, "4 K80 0.5 4 DiscreteGamma"),
        ("GTR+G", {"m_shape": 0.5}, "JC69 0.5 4 DiscreteGamma"),
        ("GTR+I+G", {"m_shape": 0.5, "m_invariant": 0.2}, 'JC69 0.5 4 DiscreteGamma 0.2 "invariantProportion" with'),
    ],
)
def test_a_recipe_is_the_model_spelt_out(recipe, values, spelt_out):
    made = spforth.loads(PRELUDE + f"""data tree "m" ' {recipe} partition""").evaluate(values)
    plain = spforth.loads(PRELUDE + f'tree {spelt_out} PhyloCTMC "m" ~ data "m" observe').evaluate()
    assert made.log_likelihood == pytest.approx(plain.log_likelihood)


def test_each_codon_position_has_its_sites_and_its_rate():
    model = spforth.loads(PRELUDE + 'data tree "p" { drop JC69 PhyloCTMC } byCodonPosition')
    sites = model.evaluate({"p_shares": [0.2, 0.1, 0.7]}).site_log_likelihoods
    for position, rate in ((1, 0.6), (2, 0.3), (3, 2.1)):
        whole = spforth.loads(PRELUDE + f'tree {rate} StrictClock JC69 PhyloCTMC "all" ~ data "all" observe')
        assert sites[f"p{position}"] == pytest.approx(whole.evaluate().site_log_likelihoods["all"][position - 1 :: 3])


def test_an_error_inside_the_library_points_at_the_users_line():
    error = error_of("(&include recipes.sp)\n[ 1 2 ] SYM")
    assert (error.file, error.line, error.column) == ("<string>", 2, 9)
