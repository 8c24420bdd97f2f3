"""What the four graph networks share: their features and weights, from files or from a seed."""

import itertools
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

import ipregel as ip

State = ip.Vector[ip.float32]


def relu(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0)


class Network(ip.Kernel[State, State]):
    """A forward pass, a layer a round. Vectors and matrices are padded with zeros to the widest layer."""

    features: Path | None = None  # .npy, with a row for each vertex in ascending order of id
    model: Path | None = None  # .npz, with W0, W1…
    seed: int = 0  # for whichever of the two is not given
    rounds: int = 2  # layers, and their width, where no model says
    width: int = 32

    _letter = ""  # the letter of a layer's other matrix, if it has one

    _inputs: ip.PerVertex[Any] = ip.PerVertex([], np.zeros((0, 1), np.float32))
    _w: np.ndarray = np.zeros((1, 1, 1), np.float32)  # by layer
    _second: np.ndarray = _w
    _outputs: int = 1

    def init_value(self, v: ip.Vertex[Any, Any]) -> np.ndarray:
        return self._inputs[v.id]

    def generate(self, v: ip.Vertex[Any, Any], message: np.ndarray, edge: ip.Edge) -> np.ndarray:
        return v.value

    def combine(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a + b

    def output(self, v: ip.Vertex[Any, Any]) -> np.ndarray:
        return v.value[: self._outputs]

    def _shapes(self, inputs: int, middle: int, outputs: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """Those of a layer's W and of its other matrix."""
        return (inputs, outputs), (inputs, outputs)

    def setup(self, graph: ip.Graph) -> None:
        if self.rounds < 1 or self.width < 1 or self.seed < 0:
            raise ip.Error("rounds and width must be at least 1, and the seed at least 0")
        random = np.random.default_rng(self.seed)
        features = load(self.features).get("") if self.features else None
        if self.features and (features is None or features.ndim != 2 or len(features) != graph.vertex_count):
            raise ip.Error(
                f"{self.features}: one matrix is needed, with a row for each of the {graph.vertex_count} vertices"
            )
        inputs = None if features is None else features.shape[1]
        self._arrays = load(self.model) if self.model else self._random_model(random, inputs or self.width)
        layers = self._layers(inputs)
        self.rounds, self._outputs = len(layers), layers[-1][2]
        self.width = max(map(max, layers))
        self._w = np.stack([self._padded_w(self._arrays[f"W{k}"], sizes[0]) for k, sizes in enumerate(layers)])
        if self._letter:
            self._second = np.stack([self._padded(self._arrays[f"{self._letter}{k}"]) for k in range(self.rounds)])
        if features is None:
            features = random.random((graph.vertex_count, layers[0][0]), np.float32)
        self._inputs = ip.PerVertex(graph.ids, np.pad(features, ((0, 0), (0, self.width - features.shape[1]))))

    def _padded(self, matrix: np.ndarray) -> np.ndarray:
        return np.pad(matrix, [(0, self.width - size) for size in matrix.shape])

    def _padded_w(self, matrix: np.ndarray, inputs: int) -> np.ndarray:
        return self._padded(matrix)

    def _random_model(self, random: np.random.Generator, inputs: int) -> dict[str, np.ndarray]:
        arrays = {}
        for k in range(self.rounds):
            for letter, shape in zip(
                ("W", self._letter), self._shapes(self.width if k else inputs, self.width, self.width), strict=True
            ):
                arrays[f"{letter}{k}"] = random.normal(0, shape[0] ** -0.5, shape).astype(np.float32)
        return arrays

    def _layers(self, inputs: int | None) -> list[tuple[int, int, int]]:
        """The inputs, middle and outputs of each layer, checked against its matrices and the layer before."""
        layers = []
        for k in range(max(1, sum(name[:1] == "W" and name[1:].isdigit() for name in self._arrays))):
            names = [f"{letter}{k}" for letter in ("W", self._letter) if letter]
            if any(np.ndim(self._arrays.get(name, 0)) != 2 for name in names):
                raise ip.Error(f"{self.model}: layer {k} needs {' and '.join(names)}, each a matrix")
            found = tuple(self._arrays[name].shape for name in names)
            sizes = sorted({size for shape in found for size in shape})
            guesses = itertools.product([inputs] if inputs else sizes, sizes, sizes)
            layer = next((guess for guess in guesses if self._shapes(*guess)[: len(found)] == found), None)
            if layer is None:
                raise ip.Error(
                    f"{self.model}: the shapes {found} of layer {k} do not fit each other or its {inputs} inputs"
                )
            layers.append(layer)
            inputs = layer[2]
        return layers


def load(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an .npz file, or that of an .npy file under the empty name."""
    try:
        with open(path, "rb") as file:
            loaded = np.load(file, allow_pickle=False)
            arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        return {name: array.astype(np.float32, casting="same_kind") for name, array in arrays.items()}
    except (OSError, ValueError, TypeError, EOFError, AttributeError, zipfile.BadZipFile) as error:
        raise ip.Error(f"{path}: cannot be read as NumPy's numbers: {error}") from None
