import math

import numpy as np
import pytest
from harness import evaluate
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from sampler_cli.errors import InvalidInput
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.functions import FUNCTIONS
from sampler_cli.formula.levels import levels_of
from sampler_cli.formula.ops import constant, placeholder
from sampler_cli.formula.syntax.statements import parse_statements

V = np.array([3.0, 1.0, 4.0, 1.5])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^-1", 0.5),
        ("2**x**2", 512),
        ("10 - x - 2", 5),
        ("12 / x / 2", 2),
        ("1 < x < 2", 0),
        ("not x > 4 and x == 3", 1),
        ("(x > 1) + (x > 2)", 2),
        ("1e2 + 1_000 + .5", 1100.5),
        ("（x − 1）² × 2", 8),
        ("where(x > 0, log10(100), inf)", 2),
        ("(x < 0) * log(-x)", 0),
        ("logit(expit(x))", 3),
        ("max(x, 5) + min(v)", 6),
        ("v[0] + v[-1]", 4.5),
        ("sum(v[1:3])", 5),
        ("sum(v[[0, 2]])", 7),
        ("v[x]", 1.5),
        ("sum([10, 20][arange(3) > 0])", 50),
        ("mean(-abs(2 * v[v >= x]))", -7),
        ("sum(cumsum(v)[v >= x])", 11),
        ("[1, 2] @ [[1, x], [0, 1]] @ [1, 1]", 6),
        ("sum([[1, x], [0, 1]] @ [[1, 0], [x, 1]])", 17),
        ("sd(v)", V.std(ddof=1)),
        ("quantile(v, 0.3) + median(v)", np.quantile(V, 0.3) + np.median(V)),
        ("corr(v, arange(4))", np.corrcoef(V, range(4))[0, 1]),
        ("logsumexp(v) + lgamma(x)", special.logsumexp(V) + math.log(2)),
    ],
)
def test_values(text, expected):
    assert evaluate(text, x=[3, 3], v=np.transpose([V, V])) == pytest.approx([expected] * 2)


def test_any_word_is_a_name_and_hides_a_constant_but_not_a_call():
    assert (
        evaluate(
            "lambda + σ + e + exp(exp) + `a b`", **{"lambda": [1], "σ": [2], "e": [3], "exp": [0], "a b": [4]}
        )
        == 11
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("exp(-x^2/2)", -500_000),
        ("0.3*exp(-x) + 0.7*exp(-x)", -1000),
        ("x^999 * exp(-x)", 999 * math.log(1000) - 1000),
        ("exp(-x) - exp(-x - 1)", -1000 + math.log1p(-math.exp(-1))),
        ("sqrt(exp(3*x)) / exp(x)", 500),
        ("1 / (1 + exp(x))", -1000),
    ],
)
def test_logarithms_neither_underflow_nor_overflow(text, expected):
    assert evaluate(f"log({text})", x=[1000]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2x", r"products with \*"),
        ("np.exp(x)", "no prefix"),
        ("__import__('os')", "Unknown function"),
        ("exp('os')", "can only be compared"),
        ("exp(x", "ends where"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("x + xx", "Did you mean 'x'"),
        ("exp(x, 2)", "Wrong arguments"),
        ("[1, 2] + [1, 2, 3]", "vector of 2 and a vector of 3"),
        ("[1, 2][2]", "from 0 to 1"),
        ("mean(arange(4)[arange(5) > 1])", "a vector of 5, but there are 4 elements"),
        ("sum(arange(4)[arange(4) > 9])", "holds for no element"),
        ("max(cumsum(arange(4)[arange(4) > x]))", "cannot select the elements for cumsum"),
        ("sum(sort(arange(4)[arange(4) > x]))", "cannot select the elements for sort"),
        ("sum(arange(4)[arange(4) > x] @ ones(4))", "cannot select the elements for @"),
        ("mean(eye(4)[arange(4) > x])", "selects from a 4 by 4 matrix"),
        ("sd(x)", "within one draw"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("arange(1e12)", "limit"),
    ],
)
def test_mistakes_are_explained(text, words):
    with pytest.raises(InvalidInput, match=words):
        evaluate(text, x=[1])


def test_a_missing_level_is_named_with_all_its_digits():
    effects = placeholder((2,), levels_of(constant([1234567, 1234568])))
    with pytest.raises(InvalidInput, match="no level '1234569'"):
        formula("a[1234569]", {"a": effects})


def test_a_bracket_in_a_label_is_not_left_open():
    assert len(parse_statements("y ~ normal(b * (mood == ':('), 1)")) == 1


def test_constants_fold_and_equal_parts_are_shared():
    x = placeholder()
    assert Program([x], [formula("sin(x + 2*3) * sin(x + sqrt(36))", {"x": x})]).calls == 3


def test_a_long_sum_is_not_a_deep_recursion():
    assert evaluate("log(" + " + ".join(f"exp(x + {i % 7})" for i in range(3000)) + ")", x=[0]) > 0


def test_chunks_join_up():
    x = np.linspace(0, 1, 100_001)
    np.testing.assert_allclose(evaluate("x * [1, 2]", x=x), [x, 2 * x])


def _joined(sign, function):
    return lambda pair: (f"({pair[0][0]} {sign} {pair[1][0]})", function(pair[0][1], pair[1][1]))


def _called(name, function):
    return lambda inner: (f"{name}({inner[0]})", function(inner[1]))


X = np.array([-1.3, 0.4, 2.1])
# A formula, with its value by NumPy.
expressions = st.recursive(
    st.just(("x", X))
    | st.sampled_from([0.7, 1.0, 2.0, 3.3]).map(lambda number: (str(number), np.full(3, number))),
    lambda inner: st.one_of(
        *(
            st.tuples(inner, inner).map(_joined(*pair))
            for pair in [("+", np.add), ("-", np.subtract), ("*", np.multiply)]
        ),
        *(inner.map(_called(*pair)) for pair in [("-", np.negative), ("abs", np.abs), ("sin", np.sin)]),
        inner.map(lambda one: (f"exp(tanh({one[0]}))", np.exp(np.tanh(one[1])))),
        inner.map(lambda one: (f"({one[0]})^3", one[1] ** 3)),
        st.tuples(inner, inner).map(
            lambda p: (f"({p[0][0]} / (1 + ({p[1][0]})^2))", p[0][1] / (1 + p[1][1] ** 2))
        ),
    ),
    max_leaves=6,
)


@given(expressions)
def test_any_formula_and_its_logarithm_agree_with_numpy(expression):
    text, expected = expression
    tame = np.abs(expected) < 1e6
    np.testing.assert_allclose(evaluate(text, x=X)[tame], expected[tame], rtol=1e-6, atol=1e-9)
    clear = tame & (np.abs(expected) > 1e-4)
    np.testing.assert_allclose(evaluate(f"log({text})", x=X)[clear], np.log(expected)[clear], atol=1e-6)


pieces = st.sampled_from([*"xv0123-+*/^@<=(),[]: ", "1e9", "and", "not", *(f"{name}(" for name in FUNCTIONS)])


@given(st.text(max_size=20) | st.lists(pieces, max_size=10).map("".join))
def test_any_text_gives_a_graph_or_our_own_error(text):
    try:
        node = formula(text, {"x": placeholder(), "v": placeholder((3,))})
    except InvalidInput as error:
        assert error.message
    else:
        assert len(node.shape) <= 2
