"""Names that are imported only when asked for: slow ones, and released paths that have moved."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# The old path, and the modules that now hold its names, all within sspm_lib.
MOVED = {
    "app.audit": "app.studies.audit",
    "app.audit_command": "app.cli.audit",
    "app.batch": "app.studies.batch",
    "app.batch_command": "app.cli.batch",
    "app.cli.cmsy_id": "app.configuration.cmsy_id",
    "app.cli.config": "app.configuration.config_file",
    "app.cli.rows": "app.configuration.rows",
    "app.cli.values": "app.configuration.values",
    "app.console": "app.cli.console",
    "app.fit_command": "app.cli.fit",
    "app.fitting_options": "app.cli.fitting_options",
    "app.folder": "app.storage.folder",
    "app.formats": "app.storage.formats app.storage.origin",
    "app.netcdf": "app.storage.netcdf",
    "app.phrases": "app.report.phrases",
    "app.prior_records": "app.storage.prior_records",
    "app.read_command": "app.cli.read",
    "app.reading_options": "app.cli.reading_options",
    "app.saving": "app.studies.saving",
    "app.studies.settings": "app.configuration.settings app.configuration.priors",
    "cli.flags": "app.configuration.flags app.cli.flags",
    "cli.main": "app.cli.command",
    "statespace.calibration": "checks.calibration",
    "statespace.checks": "checks.residuals",
    "statespace.continuous": "statespace.continuous_fit",
    "statespace.convergence": "inference.convergence",
    "statespace.dynamics": "model.transition",
    "statespace.leave_one_out": "checks.leave_one_out",
    "statespace.peels": "checks.peels",
    "statespace.prior_draws": "model.prior_draws",
    "statespace.priors": "model.distributions model.priors",
    "statespace.recovery": "checks.recovery",
    "statespace.runs": "checks.runs",
    "statespace.sampling": "inference.settings",
    "statespace.simulation": "model.simulation",
}

# A package whose modules have moved under their own names, and the package that holds them now.
MOVED_PACKAGES = {
    "cli": "app.cli",
    "data": "app.reading",
    "report": "app.report",
    "storage": "app.storage",
    "studies": "app.studies",
}


def on_first_use(package: str, homes: dict[str, str]) -> tuple[Callable[..., Any], ...]:
    """A package's `__getattr__` and `__dir__`, which import a name or a module when it is used.

    Args:
        package: The package's own `__name__`.
        homes: For each module, by its path within sspm_lib, the names that it supplies.
    """
    home_of = {name: home for home, names in homes.items() for name in names.split()}

    def find(name: str) -> Any:
        if name in home_of:
            return getattr(import_module(f"sspm_lib.{home_of[name]}"), name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: sorted({*vars(sys.modules[package]), *home_of})


def _homes(old: str) -> list[str]:
    """The modules that now hold the names of a released path. There are none for any other."""
    if old in MOVED:
        return [f"sspm_lib.{home}" for home in MOVED[old].split()]
    package, _, module = old.partition(".")
    if package in MOVED_PACKAGES and module.isidentifier():
        home = f"sspm_lib.{MOVED_PACKAGES[package]}.{module}"
        return [home] if find_spec(home) else []
    return []


class _Importer:
    """Python asks this last, so it sees only the paths that have no file."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        library, _dot, old = name.partition(".")
        if library != "sspm_lib" or not (old in MOVED_PACKAGES or _homes(old)):
            return None
        return ModuleSpec(name, self, is_package=old in MOVED_PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        homes = [*map(import_module, _homes(name.partition(".")[2]))]
        if len(homes) == 1:  # Both paths then lead to one module, and to one copy of its state.
            sys.modules[name] = homes[0]
        elif homes:
            for names in map(vars, homes):
                vars(module).update({n: v for n, v in names.items() if not n.startswith("__")})
        else:
            vars(module)["__getattr__"] = on_first_use(name, {})[0]


sys.meta_path.append(_Importer())  # type: ignore[arg-type]
