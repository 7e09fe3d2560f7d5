"""One public name as Markdown: its docstring, signature and parameters, as they were written in its source."""

import ast
import inspect
import io
import re
import textwrap
import tokenize
from collections.abc import Callable
from dataclasses import dataclass

from notebook_text import code_words, link_to, markdown_table, notebook_of, table_rows

Definition = Callable[..., object]

# A class may have other plainly named methods, which the package's modules share. Users are shown only these.
PUBLIC_METHODS = ["fit", "fit_predict", "predict", "assess", "replication", "summary", "save", "observed", "of"]


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: str = ""
    default: str = ""
    comment: str = ""

    def in_call(self) -> str:
        return f"{self.name}={self.default}" if self.default else self.name


@dataclass(frozen=True)
class Signature:
    parameters: list[Parameter]  # with "*" before those that must be passed by name
    returns: Parameter | None


def as_written(node: ast.expr | None) -> str:
    return "" if node is None else ast.unparse(node).replace("'", '"')


def parse(definition: Definition) -> tuple[ast.stmt, dict[int, str]]:
    """Its syntax tree, and its comments by line."""
    source = textwrap.dedent(inspect.getsource(definition))
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {token.start[0]: token.string.lstrip("# ") for token in tokens if token.type == tokenize.COMMENT}
    comments = {line: text for line, text in comments.items() if not text.startswith(("type:", "noqa"))}
    return ast.parse(source).body[0], comments


def function_signature(node: ast.FunctionDef, comments: dict[int, str]) -> Signature:
    last_line = node.returns.end_lineno if node.returns else None

    def parameter(argument: ast.arg, default: ast.expr | None = None, stars: str = "") -> Parameter:
        line = (default or argument).end_lineno or 0
        comment = "" if line == last_line else comments.get(line, "")
        return Parameter(stars + argument.arg, as_written(argument.annotation), as_written(default), comment)

    arguments = node.args
    positional = arguments.posonlyargs + arguments.args
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    parameters = [parameter(argument, default) for argument, default in zip(positional, defaults)]
    if arguments.vararg:
        parameters.append(parameter(arguments.vararg, stars="*"))
    elif arguments.kwonlyargs:
        parameters.append(Parameter("*"))
    parameters += map(parameter, arguments.kwonlyargs, arguments.kw_defaults)
    if arguments.kwarg:
        parameters.append(parameter(arguments.kwarg, stars="**"))
    returns = Parameter("", as_written(node.returns), comment=comments.get(last_line or 0, ""))
    says_something = returns.comment or returns.kind not in ("", "None", "Self")
    return Signature([item for item in parameters if item.name != "self"], returns if says_something else None)


def own_fields(owner: type) -> list[Parameter]:
    """The fields in the body of one dataclass."""
    node, comments = parse(owner)
    assert isinstance(node, ast.ClassDef)
    return [
        Parameter(
            name=as_written(field.target),
            kind=as_written(field.annotation),
            default=as_written(field.value).replace("field(default_factory=dict)", "{}"),
            comment=comments.get(field.lineno, ""),
        )
        for field in node.body
        if isinstance(field, ast.AnnAssign)
    ]


def signature_of(definition: Definition) -> Signature:
    if not inspect.isclass(definition):
        node, comments = parse(definition)
        assert isinstance(node, ast.FunctionDef)
        return function_signature(node, comments)
    owners = [base for base in reversed(definition.__mro__) if "__dataclass_fields__" in vars(base)]
    if not owners:
        return signature_of(inspect.getattr_static(definition, "__init__"))
    fields = {field.name: field for owner in owners for field in own_fields(owner)}
    parameters = inspect.signature(definition).parameters.values()
    by_position = [fields[item.name] for item in parameters if item.kind != item.KEYWORD_ONLY]
    by_name = [fields[item.name] for item in parameters if item.kind == item.KEYWORD_ONLY]
    return Signature([*by_position, Parameter("*"), *by_name] if by_name else by_position, None)


def call_block(name: str, signature: Signature) -> str:
    arguments = ", ".join(parameter.in_call().replace(" ", "\0") for parameter in signature.parameters)
    call = textwrap.fill(f"{name}({arguments})", 100, subsequent_indent="    ", break_on_hyphens=False)
    return "```python\n" + call.replace("\0", " ") + "\n```"


def table_row(name: str, parameter: Parameter, shared_meaning: str = "") -> list[str]:
    kind = f"`{parameter.kind}`" if parameter.kind else ""
    default = f"`{parameter.default}`" if parameter.default else ""
    meaning = ". ".join(text for text in (parameter.comment, shared_meaning) if text)
    return [re.sub(r"(?<!\\)\|", r"\\|", cell) for cell in (name, kind, default, meaning)]


def parameter_table(signature: Signature, meanings: dict[str, str]) -> str:
    """`meanings` adds to the parameters' own comments."""
    named = [parameter for parameter in signature.parameters if parameter.name != "*"]
    rows = [table_row(f"`{parameter.name}`", parameter, meanings.get(parameter.name, "")) for parameter in named]
    if signature.returns:
        rows.append(table_row("*Returns*", signature.returns))
    if not rows:
        return ""
    return "::: {.parameters}\n" + markdown_table(["Parameter", "Type", "Default", "Meaning"], rows) + "\n:::"


def is_ours(definition: object) -> bool:
    return getattr(definition, "__module__", "").startswith("klic_nb")


def documented_rows(definition: Definition, heading: str) -> list[list[str]]:
    """The rows of the tables under that heading in the notebooks of a class and of its bases."""
    if not inspect.isclass(definition):
        return []
    modules = dict.fromkeys(base.__module__ for base in definition.__mro__ if is_ours(base))
    return [row for module in modules for row in table_rows(notebook_of(module), heading)]


def method_entries(owner: type) -> list[str]:
    parts = []
    for name in PUBLIC_METHODS:
        method = getattr(owner, name, None)
        if isinstance(method, property):
            parts += [f"#### {owner.__name__}.{name}", inspect.getdoc(method) or ""]
        elif method is not None and is_ours(method):
            signature = signature_of(method)
            parts += [f"#### {owner.__name__}.{name}", call_block(name, signature), inspect.getdoc(method) or ""]
            parts.append(parameter_table(signature, {}))
    return parts


def anchor(name: str) -> str:
    return name.replace(".", "-")


def entry(name: str, definition: Definition) -> str:
    """`name` is how users reach it, such as `pl.kernel`."""
    signature = signature_of(definition)
    meanings = {word: row[1] for row in documented_rows(definition, "Argument") for word in code_words(row[0])}
    attributes = [row[:2] for row in documented_rows(definition, "Attribute")]
    notebook = notebook_of(definition.__module__)
    parts = [
        f"## {name} {{#{anchor(name)}}}",
        call_block(f"kl.{name}", signature),
        f"{inspect.getdoc(definition)} [Explanation and source]({link_to(notebook)})",
        parameter_table(signature, meanings),
        markdown_table(["Attribute", "Holds"], attributes) if attributes else "",
    ]
    if inspect.isclass(definition):
        parts += method_entries(definition)
    return "\n\n".join(part for part in parts if part)
