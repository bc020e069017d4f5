"""CVXPY expressions as short text and as LaTeX, with a letter for each array of data."""

import re
from typing import Any

import cvxpy as cp
import numpy as np

_GREEK = (
    "alpha beta gamma delta epsilon eta theta kappa lambda mu nu xi pi rho sigma tau phi chi "
    "psi omega"
)
_SUM, _PRODUCT, _TIGHT = range(3)
_SILENT = ("Promote", "broadcast_to", "reshape", "psd_wrap", "nonneg_wrap", "hermitian_wrap")
_MOST_TERMS = 6
_LATEX = {
    "abs": r"\left|{}\right|",
    "Pnorm": r"\left\|{}\right\|",
    "log_det": r"\log\det\left({}\right)",
    **{name: rf"\{name}\left({{}}\right)" for name in ("log", "exp", "min", "max")},
    "log1p": r"\log\left(1 + {}\right)",
    "Sum": r"\sum\left({}\right)",
    "Prod": r"\prod\left({}\right)",
    "real": r"\operatorname{{Re}}\left({}\right)",
    "imag": r"\operatorname{{Im}}\left({}\right)",
    "conj": r"\overline{{{}}}",
    "Trace": r"\operatorname{{tr}}\left({}\right)",
    "Hstack": r"\left[{}\right]",
    "Vstack": r"\left[{}\right]",
}


class Writer:
    """Writes expressions. `data` gathers the arrays, which are called C1, C2 and so on."""

    def __init__(self, *, latex: bool = False) -> None:
        self.latex = latex
        self.data: dict[bytes, tuple[str, Any]] = {}

    def __call__(self, e: Any) -> str:
        """Return an expression or a constraint."""
        if isinstance(e, cp.Constraint):
            relations = {"Inequality": ("<=", r"\le"), "Equality": ("==", "=")}
            sign = relations.get(type(e).__name__, (",", ","))[self.latex]
            return f" {sign} ".join(map(self, e.args))
        return self._write(e)[0]

    def _inside(self, e: Any, level: int) -> str:
        text, own = self._write(e)
        if own >= level:
            return text
        return rf"\left({text}\right)" if self.latex else f"({text})"

    def _write(self, e: Any) -> tuple[str, int]:
        name, latex = type(e).__name__.removesuffix("Approx"), self.latex
        if isinstance(e, cp.Variable | cp.Parameter) or getattr(e, "label", None):
            return self._name(getattr(e, "label", None) or e.name()), _TIGHT
        if not e.variables() and not e.parameters():
            return self._constant(e.value)
        if name in _SILENT:
            return self._write(e.args[0])
        if name == "AddExpression":
            parts = [self._inside(x, _SUM) for x in e.args[:_MOST_TERMS]]
            parts += [r"\cdots" if latex else "..."] * (len(e.args) > _MOST_TERMS)
            return " + ".join(parts).replace("+ -", "- "), _SUM
        if name == "NegExpression":
            return f"-{self._inside(e.args[0], _PRODUCT)}", _SUM
        if name == "DivExpression" and type(e.args[0]) is cp.log and _is(e.args[1], np.log(2)):
            inner = self(e.args[0].args[0])
            return rf"\log_2\left({inner}\right)" if latex else f"log2({inner})", _TIGHT
        if name == "DivExpression" and type(e.args[0]) is cp.multiply and _is(e.args[1], np.log(2)):
            factor, rest = e.args[0].args
            if type(rest) is cp.log:
                return self._write(cp.multiply(factor, rest / np.log(2)))
        if name == "DivExpression" and latex:
            return rf"\frac{{{self(e.args[0])}}}{{{self(e.args[1])}}}", _PRODUCT
        if name in ("multiply", "MulExpression", "DivExpression"):
            sign = {"multiply": " * ", "MulExpression": " @ ", "DivExpression": " / "}[name]
            if latex:
                arrays = name == "multiply" and not any(map(_is_scalar, e.args))
                sign = r" \odot " if arrays else r" \, "
            left, right = self._inside(e.args[0], _PRODUCT), self._inside(e.args[1], _TIGHT)
            return left + sign + right, _PRODUCT
        if name == "Power":
            base, p = self._inside(e.args[0], _TIGHT), f"{float(e.p.value):.4g}"
            return f"{{{base}}}^{{{p}}}" if latex else f"{base}^{p}", _TIGHT
        if name == "transpose":
            base = self._inside(e.args[0], _TIGHT)
            return rf"{{{base}}}^{{\top}}" if latex else f"{base}.T", _TIGHT
        if name in ("index", "special_index"):
            base, key = self._inside(e.args[0], _TIGHT), _key(e)
            return f"{{{base}}}_{{{key}}}" if latex else f"{base}[{key}]", _TIGHT
        arguments = e.args[:_MOST_TERMS]
        if name == "quad_over_lin" and isinstance(e.args[1], cp.Constant) and e.args[1].value == 1:
            name, arguments = "sum_squares", e.args[:1]
        inner = ", ".join([*map(self, arguments), *["..."] * (len(e.args) > _MOST_TERMS)])
        if not latex:
            inner += "" if getattr(e, "axis", None) is None else f", axis={e.axis}"
            return f"{'norm' if name == 'Pnorm' else name.lower()}({inner})", _TIGHT
        if name == "sum_squares":
            return rf"\left\|{inner}\right\|^2", _TIGHT
        usual = rf"\operatorname{{{{{escaped(name.lower())}}}}}\left({{}}\right)"
        return _LATEX.get(name, usual).format(inner), _TIGHT

    def _name(self, name: str) -> str:
        if not self.latex or re.fullmatch("[A-Za-z]", name):
            return name
        return f"\\{name} " if name in _GREEK.split() else rf"\text{{{escaped(name)}}}"

    def _constant(self, value: Any) -> tuple[str, int]:
        value = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if value.size and np.isrealobj(value) and (value == value.flat[0]).all() and value.ndim < 2:
            text = f"{float(value.flat[0]):.4g}"
            if self.latex and "e" in text:
                digits, exponent = text.split("e")
                text = rf"{digits} \cdot 10^{{{int(exponent)}}}".removeprefix(r"1 \cdot ")
                return text, _SUM if text[0] == "-" else _PRODUCT
            return text, _SUM if text[0] == "-" else _TIGHT
        number = len(self.data) + 1
        letter = f"C_{{{number}}}" if self.latex else f"C{number}"
        return self.data.setdefault(value.tobytes(), (letter, value))[0], _TIGHT


def brief(e: Any, most: int = 160) -> str:
    """Return an expression on one line, for a message."""
    text = Writer()(e)
    return text if len(text) <= most else f"{text[: most - 3]}..."


def _is(e: Any, number: float) -> bool:
    return not e.variables() and not e.parameters() and bool(np.all(e.value == number))


def _is_scalar(e: Any) -> bool:
    return e.size == 1 or type(e).__name__ == "Promote"


def _key(e: Any) -> str:
    key = getattr(e, "_orig_key", e.key)
    parts = []
    for k in key if isinstance(key, tuple) else (key,):
        if isinstance(k, slice):
            parts.append(":".join("" if end is None else str(end) for end in (k.start, k.stop)))
        else:
            parts.append(str(int(k)) if isinstance(k, int | np.integer) else "...")
    return ",".join(parts)


def escaped(text: str) -> str:
    words = {"\\": r"\textbackslash ", "^": r"\textasciicircum ", "~": r"\textasciitilde "}
    return "".join(words.get(c, f"\\{c}" if c in "#$%&_{}" else c) for c in text)
