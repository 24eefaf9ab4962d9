"""Text as LaTeX that pdflatex compiles with no package but booktabs."""

import re
import unicodedata

_TEXT = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "–": "--",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "₹": "Rs",
    "\N{NARROW NO-BREAK SPACE}": r"\,",
    "\N{THIN SPACE}": r"\,",
    "\N{ZERO WIDTH SPACE}": "",
}
_SIGNS = (
    r"≥ \geq ≤ \leq ⩾ \geq ⩽ \leq ≠ \neq ≈ \approx ≡ \equiv ∼ \sim ≪ \ll ≫ \gg ∝ \propto − - "
    r"× \times ÷ \div ± \pm ∓ \mp · \cdot ⋅ \cdot ∗ * √ \surd ∞ \infty ∑ \sum ∏ \prod ∫ \int "
    r"∂ \partial ∆ \Delta ∇ \nabla ∈ \in ∉ \notin ∩ \cap ∪ \cup ⊂ \subset ⊆ \subseteq ∧ \wedge "
    r"∨ \vee ∅ \emptyset ∀ \forall ∃ \exists ⊥ \perp ⊗ \otimes → \rightarrow ← \leftarrow "
    r"↑ \uparrow ↓ \downarrow ↔ \leftrightarrow ⇒ \Rightarrow ⇔ \Leftrightarrow ′ ' ″ '' ℓ \ell "
    r"✓ \surd ✔ \surd ✗ \times ★ \star 𝟙 \mathbf{1} µ \mu"
)
_GREEK = (
    r"α \alpha β \beta γ \gamma δ \delta ε \varepsilon ϵ \epsilon ζ \zeta η \eta θ \theta "
    r"ϑ \vartheta ι \iota κ \kappa λ \lambda μ \mu ν \nu ξ \xi ο o π \pi ρ \rho σ \sigma "
    r"ς \varsigma τ \tau υ \upsilon φ \varphi ϕ \phi χ \chi ψ \psi ω \omega Α A Β B Γ \Gamma "
    r"Δ \Delta Ε E Ζ Z Η H Θ \Theta Ι I Κ K Λ \Lambda Μ M Ν N Ξ \Xi Ο O Π \Pi Ρ P Σ \Sigma Τ T "
    r"Υ \Upsilon Φ \Phi Χ X Ψ \Psi Ω \Omega"
)
_MATH = dict(re.findall(r"(\S) (\S+)", f"{_SIGNS} {_GREEK}"))
_ACCENTS = {"\u0302": r"\hat", "\u0303": r"\tilde", "\u0304": r"\bar", "\u0305": r"\bar"}
_SHIFTS = {"<super>": "^", "<sub>": "_"}


def row(texts: list[str]) -> str:
    line = " & ".join(map(escape, texts))
    # A first [ or * would belong to the line break before it.
    return "{}" + line if line.startswith(("[", "*")) else line


def escape(text: str) -> str:
    if starred := re.fullmatch(r"(-?[\d.]+(?:e[-+]\d+)?)(\*+)", text):
        return f"{escape(starred[1])}$^{{{starred[2]}}}$"
    letters = re.findall(f"(.)([{''.join(_ACCENTS)}]?)", unicodedata.normalize("NFC", text))
    escaped = "".join(_letter(*each) for each in letters)
    is_numbers = re.fullmatch(r"\[?-?[\d.]+(e[-+]\d+)?(, -?[\d.]+(e[-+]\d+)?\].*)?", text)
    return re.sub(r"(?<!e)-", "$-$", escaped) if is_numbers else escaped


def _letter(character: str, accent: str) -> str:
    """One character, perhaps under an accent as in an estimate's hat."""
    if accent and (character in _MATH or character.isascii() and character.isalnum()):
        return f"${_ACCENTS[accent]}{{{_MATH.get(character, character)}}}$"
    if character in _MATH:
        return f"${_MATH[character]}$"
    if shift := _SHIFTS.get(unicodedata.decomposition(character).partition(" ")[0]):
        ordinary = unicodedata.normalize("NFKC", character)
        return f"${shift}{{{_MATH.get(ordinary, ordinary)}}}$"
    return _TEXT.get(character, character)
