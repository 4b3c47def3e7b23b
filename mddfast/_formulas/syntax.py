"""formulaic's parser, extended to brackets of instruments, lags() and columns of any name."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Operator, OrderedSet, Term, Token

from mddfast._common.limits import MOST_LAGS
from mddfast._common.notices import option
from mddfast._formulas.common_mistakes import refuse_mistakes_in_terms, tildes_in
from mddfast._formulas.errors import as_value_errors, quoted
from mddfast._formulas.expressions import (
    tree_of,
    variables_in,
    with_placeholders,
    without_placeholders,
)
from mddfast._formulas.limits import check_terms, crossed, power

_FACTORS = (Token.Kind.NAME, Token.Kind.PYTHON)
# Stands for the square brackets among the other terms.
_BRACKETS = Factor("[~]", eval_method="lookup")


@contextmanager
def with_hint_on_names(texts: Iterable[Any], columns: Iterable[str]) -> Iterator[None]:
    """Adds to an error that a column's name needs quoting, if the formula has it unquoted."""
    try:
        yield
    except ValueError as error:
        unquoted = re.sub("`.*?`", "", " ".join(text for text in texts if isinstance(text, str)))
        for name in sorted(columns, key=len, reverse=True):
            odd = not name.isidentifier() and any(map(str.isalpha, name))
            if odd and re.search(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", unquoted):
                cause, guess, _ = str(error).partition(" Did you mean")
                cause = cause if guess else error.args[0]
                raise ValueError(cause + f" For the column {name!r}, write `{name}`.") from error
        raise


def _named(name: str) -> Token:
    """formulaic would take a column named 1 for the intercept."""
    return Token("Q('1')", kind="python") if name == "1" else Token(name, kind="name")


def _other_columns(context: Any) -> Any:
    names = (name for name in context["columns"] if name not in context["outcomes"])
    return OrderedSet(Term([_named(name).to_factor()]) for name in names)


def _brackets(endogenous: Any, instruments: Any, context: Any) -> Any:
    context["brackets"].append((endogenous, instruments))
    return OrderedSet([Term([_BRACKETS])])


class _Operators(DefaultOperatorResolver):  # type: ignore[misc]
    @property
    def operators(self) -> list[Any]:
        dot = Operator(".", arity=0, precedence=1000, fixity="postfix", to_terms=_other_columns)
        tilde = Operator(
            "~",
            arity=2,
            precedence=-100,
            to_terms=_brackets,
            accepts_context=lambda around: around[-1:] == ["["],
            structural=True,
        )
        counting = {":": crossed, "*": lambda a, b: a | b | crossed(a, b), "**": power, "^": power}
        operators = [dot, tilde, *(one for one in super().operators if one.symbol != ".")]
        for one in operators:
            one._to_terms = counting.get(one.symbol, one._to_terms)
        return operators


def _expanded(code: str, namespace: Mapping[str, Any], *, in_braces: bool) -> str:
    """A term's Python with placeholders, or the sum that `lags(a, 1, 12)` stands for."""
    with as_value_errors(code, is_term=True):
        if re.match(r"\.[^\W\d]", code):
            raise ValueError("Put a chain of calls inside I(), as in I(a.abs().round())")
        match tree := ast.parse(code := with_placeholders(code), mode="eval").body:
            case ast.Call(ast.Name("lags"), args) if not (
                in_braces or callable(namespace.get("lags"))
            ):
                ends = [eval(ast.unparse(end), {}, namespace) for end in args[1:]]
            case _:
                return code
        is_range = len(ends) == 2 and all(isinstance(end, Integral) for end in ends)
        if tree.keywords or not is_range or not 0 <= ends[1] - ends[0] <= MOST_LAGS:
            raise ValueError(
                "lags takes a column, the first lag and the last, as in lags(a, 1, 12). They can "
                f"be at most {MOST_LAGS:,} apart"
            )
    column = ast.unparse(args[0])
    return f"({' + '.join(f'lag({column}, {k})' for k in range(ends[0], ends[1] + 1))})"


class _Parser(DefaultFormulaParser):  # type: ignore[misc]
    def get_tokens_from_formula(self, formula: str, *, context: Any) -> list[Any]:
        """Inside calls, formulaic confuses some quoted names, so it gets placeholders for them."""
        for token in reversed(list(tokenize(formula))):
            if token.kind is Token.Kind.PYTHON:
                before, after = formula[: token.source_start], formula[token.source_start :]
                code = _expanded(token.token, context["namespace"], in_braces=after[0] == "{")
                formula = before + after.replace(token.token, code, 1)
        tokens = list(tokenize(formula))
        check_terms(len({token.token for token in tokens if token.kind in _FACTORS}) - 1)
        refuse_mistakes_in_terms(tokens, dot_allowed=context["columns"] is not None)
        tokens = list(super().get_tokens_from_formula(formula, context=context))
        context["outcomes"], split = set(), min(tildes_in(tokens), default=0)
        for place, token in enumerate(tokens):
            if token.kind is Token.Kind.PYTHON:
                token.token = without_placeholders(token.token)
            elif token == Token("1", kind="name"):
                tokens[place] = _named("1")
            if place < split and token.kind in _FACTORS:
                context["outcomes"].update(variables_in(tree_of(token.to_factor())))
        return tokens


def _parse(
    text: Any, role: str, columns: list[str] | None, namespace: Mapping[str, Any]
) -> tuple[Any, list[Any]]:
    """formulaic's structure of terms, and the two sides of each pair of square brackets."""
    if not isinstance(text, str):
        raise ValueError(option(role) + f' must be text, such as "a + b", not {text!r:.40}.')
    context: dict[str, Any] = {"columns": columns, "namespace": namespace, "brackets": []}
    with as_value_errors(text):
        return _Parser(_Operators()).get_terms(text, context=context), context["brackets"]


def _by_degree(terms: Any) -> list[Any]:
    check_terms(len(terms))
    return sorted(terms, key=lambda term: term.degree)


def has_brackets(formula: Any) -> bool:
    """Whether the formula lists endogenous regressors and instruments, as in `[d ~ z]`."""
    tokens = []
    with suppress(FormulaicError):  # the parser reports it
        for token in tokenize(formula if isinstance(formula, str) and "[" in formula else ""):
            tokens.append(token)
    return any(tildes_in(tokens).values())


def parts_of(
    formula: Any,
    given: Any,
    columns: list[str] | None,
    namespace: Mapping[str, Any],
    *,
    instrumented: bool,
) -> dict[str, list[Any]]:
    """The terms of y, z and, if there is one, given. `columns` is what a dot stands for.

    With `instrumented`, z has the exogenous terms, given has the excluded instruments, and the
    terms before the ~ in the brackets are under "endogenous".
    """
    keyword = option("given")
    if instrumented and given is not None:
        raise ValueError(
            "Put the instruments in the square brackets or in " + keyword + ", not both."
        )
    if has_brackets(formula) and not instrumented:
        raise ValueError(
            "Square brackets are for mf.IV.from_formula. Instruments go in " + keyword + " here."
        )
    sides, brackets = _parse(formula, "formula", None if instrumented else columns, namespace)
    parts = {"y": _by_degree(getattr(sides, "lhs", ())), "z": _by_degree(getattr(sides, "rhs", ()))}
    if not all(parts.values()):
        raise ValueError(
            f"The formula {quoted(formula)} must have the form 'y ~ a + b', with terms on both "
            "sides. Instruments go in " + keyword + "."
        )
    if given is not None:
        terms, misplaced = _parse(given, "given", None, namespace)
        if misplaced or not hasattr(terms, "root"):
            raise ValueError(keyword + f" must list terms, as in 'w1 + w2', not {quoted(given)}.")
        parts["given"] = _by_degree(terms.root)
    return parts | _instrumented(formula, parts["z"], brackets) if instrumented else parts


def _instrumented(formula: str, terms: list[Any], brackets: list[Any]) -> dict[str, list[Any]]:
    if len(brackets) != 1:
        raise ValueError(
            f"The formula {quoted(formula)} must have one pair of square brackets, with the "
            "endogenous regressors and then their instruments, as in 'y ~ a + [d ~ z1 + z2]'."
        )
    if [term.factors for term in terms if _BRACKETS in term.factors] != [(_BRACKETS,)]:
        raise ValueError(
            f"In {quoted(formula)}, join the square brackets to the other terms with +, and put "
            "any interaction inside them, as in 'y ~ a + [d + d:a ~ z + z:a]'."
        )
    exogenous = [term for term in terms if _BRACKETS not in term.factors]
    endogenous, instruments = ([t for t in _by_degree(side) if t.degree] for side in brackets[0])
    excluded = [term for term in instruments if term not in exogenous]
    for term in endogenous:
        if term in exogenous or term in instruments:
            other = "outside the brackets" if term in exogenous else "among the instruments"
            raise ValueError(f"{quoted(str(term))} is endogenous and also {other}. List it once.")
    if not endogenous or not excluded:
        raise ValueError(
            f"The square brackets of {quoted(formula)} need an endogenous regressor, and an "
            "instrument that is not among the other regressors, as in 'y ~ a + [d ~ z]'."
        )
    return {"z": exogenous, "endogenous": endogenous, "given": excluded}
