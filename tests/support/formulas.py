"""Formulas compiled to plain Python functions, with exact derivatives (reverse mode)."""

import ast
import math

import numpy as np

_NAMES = [
    "exp",
    "log",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "erf",
    "pow",
    "pi",
    "nan",
]
_SCOPE = {name: getattr(math, name) for name in _NAMES}
_SCOPE |= {"sign": lambda v: math.copysign(1.0, v) if v else 0.0, "array": np.array, "np": np}

# The derivative of each function, in terms of its argument {a} and its value {v}.
_DERIVATIVES = {
    "exp": "{v}",
    "log": "1/{a}",
    "sqrt": "0.5/{v}",
    "sin": "cos({a})",
    "cos": "-sin({a})",
    "tan": "1+{v}*{v}",
    "asin": "1/sqrt(1-{a}*{a})",
    "acos": "-1/sqrt(1-{a}*{a})",
    "atan": "1/(1+{a}*{a})",
    "sinh": "cosh({a})",
    "cosh": "sinh({a})",
    "tanh": "1-{v}*{v}",
    "erf": "2/sqrt(pi)*exp(-{a}*{a})",
    "abs": "sign({a})",
    "sign": "0.0",
}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}


class Tape:
    """Straight-line code for formulas in x1 ... xn, in which each operation stands once."""

    def __init__(self, n, definitions):
        self.n = n
        self.variables = [f"x{j + 1}" for j in range(n)]
        self.names = {name: name for name in [*self.variables, "pi"]}
        self.known = {}  # expression -> name
        self.steps = {}  # name -> (expression, [(operand, partial derivative)])
        for name, formula in definitions:
            self.names[name] = self.record(formula)

    def record(self, formula):
        """Return the name that holds the formula's value."""
        return self._visit(ast.parse(formula, mode="eval").body)

    def _emit(self, expression, *partials):
        if expression not in self.known:
            name = self.known[expression] = f"t{len(self.steps)}"
            self.steps[name] = expression, [(a, d.replace("{v}", name)) for a, d in partials]
        return self.known[expression]

    def _visit(self, node):
        if isinstance(node, ast.Constant):
            return repr(float(node.value))
        if isinstance(node, ast.Name):
            return self.names[node.id]
        if isinstance(node, ast.UnaryOp):
            a = self._visit(node.operand)
            return self._emit(f"-{a}", (a, "-1.0")) if isinstance(node.op, ast.USub) else a
        if isinstance(node, ast.Call):
            a, name = self._visit(node.args[0]), node.func.id
            return self._emit(f"{name}({a})", (a, _DERIVATIVES[name].replace("{a}", a)))
        a, b = self._visit(node.left), self._visit(node.right)
        if isinstance(node.op, ast.Pow):
            by_exponent = f"{{v}}*log({a})"
            return self._emit(f"pow({a},{b})", (a, f"{b}*pow({a},{b}-1)"), (b, by_exponent))
        operator = _OPERATORS[type(node.op)]
        by_a, by_b = {
            "+": ("1.0", "1.0"),
            "-": ("1.0", "-1.0"),
            "*": (b, a),
            "/": (f"1/{b}", f"-{{v}}/{b}"),
        }[operator]
        return self._emit(f"{a}{operator}{b}", (a, by_a), (b, by_b))

    def _needed(self, outputs):
        needed = set(outputs)
        for name in reversed(self.steps):
            if name in needed:
                needed.update(operand for operand, _ in self.steps[name][1])
        return [name for name in self.steps if name in needed]

    def forward(self, outputs):
        """Return the statements that compute the outputs."""
        return [f"{name} = {self.steps[name][0]}" for name in self._needed(outputs)]

    def backward(self, output):
        """Return the statements that leave an output's gradient in dx1 ... dxn."""
        needed = self._needed([output])
        varying = set(self.variables)
        for name in needed:
            if any(operand in varying for operand, _ in self.steps[name][1]):
                varying.add(name)
        lines = [" = ".join(f"d{name}" for name in self.variables) + " = 0.0"]
        if output not in varying:
            return lines
        lines.append(f"d{output} = 1.0")
        started = set(self.variables)
        for name in reversed(needed):
            for operand, partial in self.steps[name][1] if name in varying else []:
                if operand in varying:
                    lines.append(
                        f"d{operand} {'+=' if operand in started else '='} d{name}*({partial})"
                    )
                    started.add(operand)
        return lines

    def _function(self, lines, returned, failed):
        body = "\n        ".join([*lines, f"return {returned}"])
        source = (
            f"def function(x):\n    {', '.join(self.variables)}, = x.tolist()\n"
            f"    try:\n        {body}\n"
            f"    except (ValueError, ArithmeticError):\n        return {failed}\n"
        )
        scope = dict(_SCOPE)
        exec(source, scope)
        return scope["function"]

    def value(self, formula):
        """Return the function of an array x. Like those below, it gives NaN where undefined."""
        output = self.record(formula)
        return self._function(self.forward([output]), output, "nan")

    def values(self, formulas):
        outputs = [self.record(formula) for formula in formulas]
        returned = f"array([{', '.join(outputs)}])"
        return self._function(self.forward(outputs), returned, f"np.full({len(outputs)}, nan)")

    def jacobian(self, formulas, shape=None):
        outputs = [self.record(formula) for formula in formulas]
        shape = shape or (len(outputs), self.n)
        lines = [*self.forward(outputs), "rows = []"]
        for output in outputs:
            lines += self.backward(output)
            lines.append(f"rows += {', '.join(f'd{name}' for name in self.variables)},")
        return self._function(lines, f"array(rows).reshape({shape})", f"np.full({shape}, nan)")

    def gradient(self, formula):
        return self.jacobian([formula], (self.n,))

    def hessian(self, formula):
        """Differentiate the gradient's own statements."""
        output = self.record(formula)
        second = Tape(self.n, [])
        for line in self.forward([output]) + self.backward(output):
            targets, adds, expression = line.rpartition(" += " if " += " in line else " = ")
            tree = ast.parse(
                f"{targets} + {expression}" if "+" in adds else expression, mode="eval"
            )
            name = second._visit(_PowerAsOperator().visit(tree).body)
            second.names.update(dict.fromkeys(targets.split(" = "), name))
        return second.jacobian([f"d{name}" for name in self.variables])


class _PowerAsOperator(ast.NodeTransformer):
    def visit_Call(self, node):
        self.generic_visit(node)
        return ast.BinOp(node.args[0], ast.Pow(), node.args[1]) if node.func.id == "pow" else node
