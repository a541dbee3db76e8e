"""Any text as LaTeX that prints it, and that pdfLaTeX compiles with no further package."""

import re
import unicodedata


def _commands(table: str) -> dict[str, str]:
    """Map characters to LaTeX, from words that are each a character followed by its command."""
    return {word[0]: word[1:] for word in table.split()}


_TEXT = {c: f"\\{c}" for c in "&%$#_{}"} | _commands(
    r"""
    \\textbackslash{} ~\textasciitilde{} ^\textasciicircum{} <\textless{} >\textgreater{}
    |\textbar{} [{[} ]{]} *{*} `{`} "\texttt{\char34} ß\ss{} æ\ae{} Æ\AE{} œ\oe{} Œ\OE{} ø\o{} Ø\O{}
    ł\l{} Ł\L{} ı\i{} –\textendash{} —\textemdash{} ‘{`} ’{'} “{``} ”{''} ¡{!`} ¿{?`}
    §\S{} £\pounds{} €\texteuro{} ‰\textperthousand{} ©\copyright{} ®\textregistered{}
    """  # noqa: RUF001
)
_MATH = _commands(
    r"""
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ϑ\vartheta ι\iota
    κ\kappa λ\lambda μ\mu ν\nu ξ\xi οo π\pi ϖ\varpi ρ\rho ϱ\varrho σ\sigma ς\varsigma τ\tau
    υ\upsilon φ\varphi ϕ\phi χ\chi ψ\psi ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma
    Υ\Upsilon Φ\Phi Ψ\Psi Ω\Omega Α\mathrm{A} Β\mathrm{B} Ε\mathrm{E} Ζ\mathrm{Z} Η\mathrm{H}
    Ι\mathrm{I} Κ\mathrm{K} Μ\mathrm{M} Ν\mathrm{N} Ο\mathrm{O} Ρ\mathrm{P} Τ\mathrm{T} Χ\mathrm{X}
    −- ±\pm ∓\mp ×\times ÷\div ·\cdot ⋅\cdot ≤\leq ≥\geq ≠\neq ≈\approx ≡\equiv ∼\sim ∝\propto ≪\ll
    ≫\gg ∞\infty √\surd ∂\partial ∑\sum ∏\prod ∫\int ∈\in →\rightarrow ←\leftarrow ↑\uparrow
    ↓\downarrow ⇒\Rightarrow °{}^\circ ′{}' ℓ\ell ∆\Delta •\bullet †\dagger ‡\ddagger ⁄/
    """  # noqa: RUF001
)
#: Combining marks, with their commands in text and in mathematics.
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", None),
    "\u030c": ("v", "check"),
    "\u0323": ("d", None),
    "\u0327": ("c", None),
}
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


def _symbol(symbol: str) -> str:
    """The LaTeX for one character with its combining marks."""
    base, *marks = list(symbol if symbol in _MATH else unicodedata.normalize("NFD", symbol))
    accents = [_ACCENTS.get(mark, (None, None)) for mark in marks]
    if base in _MATH and all(command for _, command in accents):
        opening = "".join(f"\\{command}{{" for _, command in reversed(accents))
        return f"${opening}{_MATH[base]}{'}' * len(accents)}$"
    if (base.isascii() or base in _TEXT) and all(command for command, _ in accents):
        opening = "".join(f"\\{command}{{" for command, _ in reversed(accents))
        return f"{opening}{_TEXT.get(base, base)}{'}' * len(accents)}"
    if (plainer := unicodedata.normalize("NFKC", symbol)) != symbol:
        script = _SCRIPTS.get(unicodedata.decomposition(symbol[0]).partition(" ")[0])
        return f"\\{script}{{{escaped(plainer)}}}" if script else escaped(plainer)
    # XeLaTeX and LuaLaTeX take the character itself; pdfLaTeX shows its code.
    codes = " ".join(f"U+{ord(c):04X}" for c in symbol)
    itself = _TEXT.get(symbol[0], symbol[0]) + symbol[1:]
    return rf"\ifdefined\Umathcode{{{itself}}}\else{{[{codes}]}}\fi{{}}"


def escaped(text: str) -> str:
    """The LaTeX that prints ``text``, which must be one line of printable characters."""
    symbols: list[str] = []
    for c in unicodedata.normalize("NFC", text):
        if symbols and unicodedata.category(c).startswith("M"):
            symbols[-1] += c
        else:
            symbols.append(c)
    return re.sub("-(?=-)", "-{}", "".join(map(_symbol, symbols)))
