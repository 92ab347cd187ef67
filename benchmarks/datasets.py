"""Third-party data, from a local folder or downloaded from its source. It is never committed."""

import hashlib
import os
from pathlib import Path
from urllib.request import urlopen

import numpy as np
from scipy.io import loadmat

from .cache import CACHE_FOLDER

FOLDER_VARIABLE = "CSMIO_DATA"
HOST = "https://raw.githubusercontent.com"
SOURCES = {
    "cylinder": "utk-ideas-lab/CS-MIO/71a413ad98af0ff1d351e21a0db6a6dfecffeaf4/DataGenerator",
    "pendulum": "dynamicslab/MultiArm-Pendulum/e99a7e13fe2adc8fc647321a156b6cb59a48a698"
    "/ParameterEstimation/SinglePendulum",
    "lynx_hare": "stan-dev/example-models/2847a61097354785ceda9fba40c7f761d6664491"
    "/knitr/lotka-volterra",
}
PENDULUM_FILE = "pendulum/SinglePendulumDataForParameterEstimation.mat"
LYNX_HARE_FILE = "lynx_hare/hudson-bay-lynx-hare.csv"
SHA256 = {
    "cylinder/run_x.txt": "4a963011d778fbfdb37da4fd372457e899cce31f6613b214ddbf86956b168eb2",
    "cylinder/run_dx.txt": "a5cbc6814046a932f3f4b6261b57fb1db25a369d87b9ce163ea6e40ca8c95cc3",
    PENDULUM_FILE: "f3b8cdda4a6e86405ec37ff32b98be76fd37806a609cba7870628c1e40377a98",
    LYNX_HARE_FILE: "66d3b24d30221a5654ab48cc461ea1d3f725f8f5719016f702cfb56610b4ee63",
}
PENDULUM_DT = 0.001


class MissingData(FileNotFoundError):
    pass


def _verify(content: bytes, name: str, origin: object) -> None:
    if (digest := hashlib.sha256(content).hexdigest()) != SHA256[name]:
        raise ValueError(f"{origin} must have SHA-256 {SHA256[name]}, got {digest}.")


def locate(name: str, download: bool = True) -> Path:
    """The checked file: in the folder that CSMIO_DATA names if it is set, else in the cache."""
    local = os.environ.get(FOLDER_VARIABLE)
    path = Path(local or CACHE_FOLDER / "data") / name
    if path.exists():
        _verify(path.read_bytes(), name, path)
        return path
    folder, file = name.split("/")
    url = f"{HOST}/{SOURCES[folder]}/{file}"
    missing = f"{path} is absent. Save {url} there, or point {FOLDER_VARIABLE} to a folder with it."
    if local or not download:
        raise MissingData(missing)
    try:
        with urlopen(url, timeout=60) as response:
            content = response.read()
    except OSError as error:
        raise MissingData(f"The download failed ({error}). {missing}") from error
    _verify(content, name, url)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.part")
    partial.write_bytes(content)
    partial.replace(path)
    return path


def cylinder(download: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Three POD coefficients of a cylinder wake and their derivatives (Brunton et al. 2016)."""
    x, x_dot = (locate(f"cylinder/run_{part}.txt", download) for part in ("x", "dx"))
    return np.loadtxt(x, delimiter=","), np.loadtxt(x_dot, delimiter=",")


def pendulum(download: bool = True) -> list[np.ndarray]:
    """Angle and velocity of a measured free swing, in four pieces (Kaheman et al. 2022)."""
    return [piece.T for piece in loadmat(locate(PENDULUM_FILE, download))["Y_id"].ravel()]


def lynx_hare(download: bool = True) -> np.ndarray:
    """Hudson's Bay pelt counts in thousands, 1900 to 1920. The columns are hare and lynx."""
    return np.loadtxt(locate(LYNX_HARE_FILE, download), delimiter=",", skiprows=3)[:, [2, 1]]


def is_available(folder: str, download: bool) -> bool:
    """Whether a data set can be had. If not, says why, so that a suite can go on without it."""
    try:
        for name in SHA256:
            if name.startswith(folder):
                locate(name, download)
    except MissingData as error:
        print(f"Skipping {folder}: {error}")
        return False
    return True
