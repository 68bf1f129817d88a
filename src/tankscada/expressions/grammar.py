"""From text to a tree. Importing this builds the parser, which takes a moment."""

from lark import Lark, Token, Transformer, v_args
from lark.exceptions import UnexpectedInput, UnexpectedToken

from tankscada.core.errors import InputError
from tankscada.core.units import parse_duration
from tankscada.expressions.functions import CONSTANTS
from tankscada.expressions.tree import Call, Column, Comparison, Node, Number, TagName, Text

GRAMMAR = r"""
?start: choice
?choice: either | either _IF either _ELSE choice                -> unless
?either: both (_OR both)*
?both: denial (_AND denial)*
?denial: comparison | _NOT denial                               -> denied
?comparison: sum (COMPARE sum)*
?sum: product | sum (PLUS | MINUS) product                      -> binary
?product: signed | product TIMES signed                         -> binary
?signed: power | (PLUS | MINUS) signed                          -> sign
?power: atom | atom POWER signed                                -> binary
?atom: "(" choice ")"
    | NUMBER                                                    -> number
    | DURATION                                                  -> duration
    | TEXT                                                      -> text
    | (TAG | NAME)                                              -> name
    | NAME "(" (choice ("," choice)*)? ")"                      -> call
    | _IF "(" choice ("," choice)* ")"                          -> conditional
    | "[" choice ("," choice)* ","? "]"                         -> column

// A hyphen belongs to the name of an instrument or a device, and is a minus after the last dot.
TAG.4: /((sim|gateway\.devices)\.)?[a-z][\w-]*(\.[a-z]\w*)+/i
_IF.3: /if\b/i
_ELSE.3: /else\b/i
_OR.3: /or\b|\|\|/i
_AND.3: /and\b|&&/i
_NOT.3: /not\b|!(?!=)/i
NAME.2: /pi\b|[a-z]\w*(-\d\w*)*/i
DURATION.2: /((\d+\.?\d*|\.\d+)\s*(ms|sec|s|min|h|d)(?![a-z_.]))+/i
NUMBER: /(\d+\.?\d*|\.\d+)(e[+-]?\d+)?/i
TEXT: /"[^"]*"|'[^']*'/
COMPARE: /<=|>=|==|!=|<>|<|>/
POWER.2: /\^|\*\*/
TIMES: /[*\/%]/
PLUS: "+"
MINUS: "-"
%ignore /\s+/
"""

_SPELLINGS = {"**": "^", "<>": "!="}
_HINTS = {
    "=": "to compare, write ==",
    ",": "a decimal takes a point, and a comma only parts a function's operands",
    "&": "write and",
    "|": "write or",
    "?": "a choice is written if(condition, a, b)",
}


@v_args(inline=True)
class _Builder(Transformer[Token, Node]):
    def number(self, digits: Token) -> Node:
        return Number(float(digits))

    def duration(self, written: Token) -> Node:
        return Number(parse_duration(written))

    def text(self, quoted: Token) -> Node:
        return Text(quoted[1:-1])

    def name(self, written: Token) -> Node:
        constant = CONSTANTS.get(written.lower())
        return TagName(str(written)) if constant is None else Number(constant)

    def column(self, *entries: Node) -> Node:
        numbers = [entry.value for entry in entries if isinstance(entry, Number)]
        if len(numbers) < len(entries):
            raise InputError("a list holds plain numbers only")
        return Column(tuple(numbers))

    def call(self, function: Token, *operands: Node) -> Node:
        return Call(function.lower(), operands)

    def conditional(self, *operands: Node) -> Node:
        return Call("if", operands)

    def unless(self, chosen: Node, condition: Node, otherwise: Node) -> Node:
        return Call("if", (condition, chosen, otherwise))

    def either(self, *operands: Node) -> Node:
        return Call("or", operands)

    def both(self, *operands: Node) -> Node:
        return Call("and", operands)

    def denied(self, operand: Node) -> Node:
        return Call("not", (operand,))

    def comparison(self, *parts: Node | Token) -> Node:
        operators = (_SPELLINGS.get(str(part), str(part)) for part in parts[1::2])
        operands = (part for part in parts if not isinstance(part, Token))
        return Comparison(tuple(operators), tuple(operands))

    def binary(self, left: Node, operator: Token, right: Node) -> Node:
        return Call(_SPELLINGS.get(operator, str(operator)), (left, right))

    def sign(self, sign: Token, operand: Node) -> Node:
        if sign == "+":
            return operand
        if isinstance(operand, Number):
            return Number(-operand.value)
        return Call("negative", (operand,))


_PARSER = Lark(GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())


def tree_of(text: str) -> Node:
    try:
        tree: Node = _PARSER.parse(text)  # type: ignore[assignment]  # the builder's result
    except UnexpectedInput as error:
        raise InputError(_explained(error, text)) from None
    return tree


def _explained(error: UnexpectedInput, text: str) -> str:
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        missing = 'a ")"' if text.count("(") > text.count(")") else "something"
        return f'{missing} is missing after "{text[-30:]}"'
    place = error.pos_in_stream or 0
    found = str(error.token) if isinstance(error, UnexpectedToken) else text[place]
    shown = found[:30] if found.isprintable() else ascii(found[:30]).strip("'")
    after = f', after "{text[max(place - 30, 0) : place].strip()}"' if place else ""
    hint = f": {_HINTS[found]}" if found in _HINTS else ""
    return f'did not expect "{shown}" at character {place + 1}{after}{hint}'
