"""The built-in models, as `sweep.models()` and `sweep models` list them."""

from collections.abc import Iterator, Mapping

from sweep.files import read_toml
from sweep.model.display import markdown_table
from sweep.model.library import builtin_models, load_model
from sweep.model.model import Model


class Catalogue(Mapping[str, Model]):
    """The built-in models by name. Each is read when it is asked for."""

    def __getitem__(self, name: str) -> Model:
        if name not in builtin_models():
            raise KeyError(name)
        return load_model(name)

    def __iter__(self) -> Iterator[str]:
        return iter(builtin_models())

    def __len__(self) -> int:
        return len(builtin_models())

    def descriptions(self) -> list[list[str]]:
        files = builtin_models().items()
        return [[name, read_toml(path)[0].get("description", "")] for name, path in files]

    def __repr__(self) -> str:
        width = max(map(len, self))
        return "\n".join(f"{name:{width}}  {text}" for name, text in self.descriptions())

    def _repr_markdown_(self) -> str:
        return markdown_table(["model", "description"], self.descriptions())
