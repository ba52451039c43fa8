"""Named smooth functions of the parameters, which then get all that a parameter gets by the chain rule."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mnar_engine.errors import AnalysisError, suggestion
from mnar_engine.formula.expressions import SMOOTH
from mnar_engine.formula.parser import parse
from mnar_engine.formula.syntax import Call, Name, Node, Number, Operation, spelling
from mnar_engine.models.fit import Parameter, Reported

_FUNCTIONS = {name for name, _ in SMOOTH if name.isalnum()} | {"cor", "sd"}
# The imaginary part of f(x + ih)/h is f'(x) to rounding: nothing is subtracted, so h can be this small.
_STEP = 1e-100


def find_term(name: str, parameters: Sequence[Parameter], field: str) -> int:
    """The position of the term so spelled, or else so but for spaces, case and the order of an interaction."""
    terms = [parameter.term for parameter in parameters]

    def plain(term: str) -> list[str]:
        return sorted("".join(term.split()).casefold().replace("[t.", "[").split(":"))

    found = [terms.index(name)] if name in terms else [n for n, term in enumerate(terms) if plain(term) == plain(name)]
    if len(found) != 1:
        raise AnalysisError("unknown_term", f'The model has no term "{name}".', suggestion(name, terms), field)
    return found[0]


class Derived:
    """`parameters` are the model's, followed by the derived quantities. Each may use those before it."""

    def __init__(self, expressions: Mapping[str, str], parameters: Sequence[Parameter]) -> None:
        self.parameters = list(parameters)
        self._trees: list[Node] = []
        for name, text in expressions.items():
            field = f"derived.{name}"
            if any(parameter.term == name for parameter in self.parameters):
                raise AnalysisError("duplicate_name", f'"{name}" is already a term.', "Choose another name.", field)
            tree = self._resolved(parse(text, _FUNCTIONS, field), field)
            self._trees.append(tree)
            is_ratio = isinstance(tree, Call) and tree.function == "exp"
            self.parameters.append(Parameter(name, "ratio" if is_ratio else "coefficient"))

    def extend(self, reported: Reported) -> Reported:
        """A quantity that is undefined or not smooth at the estimates is NaN."""
        for tree in self._trees:
            estimates = reported.estimates
            with np.errstate(all="ignore"):
                value = float(_evaluate(tree, estimates))
                gradient = np.imag(_evaluate(tree, estimates[:, None] + 1j * _STEP * np.eye(len(estimates)))) / _STEP
            if not (np.isfinite(value) and (np.abs(gradient) < 1e40).all()):
                value, gradient = np.nan, 0
            reported = Reported(
                np.append(estimates, value),
                np.vstack([reported.jacobian, np.broadcast_to(gradient, len(estimates)) @ reported.jacobian]),
                np.append(reported.at_boundary, False),
            )
        return reported

    def _resolved(self, node: Node, field: str) -> Node:
        """The tree with each term named by its position."""
        match node:
            case Number():
                return node
            case Name(name):
                return Name(str(find_term(name, self.parameters, field)))
            case Call("sd" | "cor") | Operation(":"):
                return self._resolved(Name(spelling(node).replace("`", "")), field)
            case Operation("(", (inner,)):
                return self._resolved(inner, field)
            case Operation(name, arguments) | Call(name, arguments, ()) if (name, len(arguments)) in SMOOTH:
                return Call(name, tuple(self._resolved(argument, field) for argument in arguments))
        remedy = "Use arithmetic and smooth functions, with each term in `backticks`."
        raise AnalysisError("bad_formula", f'"{spelling(node)}" is not a smooth function of terms.', remedy, field)


def _evaluate(node: Node, values: Any) -> Any:
    if isinstance(node, Call):
        return SMOOTH[node.function, len(node.arguments)](*(_evaluate(argument, values) for argument in node.arguments))
    return values[int(node.name)] if isinstance(node, Name) else np.float64(spelling(node))
