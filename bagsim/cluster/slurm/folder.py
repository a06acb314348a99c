"""What a store keeps for its SLURM jobs, and the names that tie those jobs to it."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from distributed import Security

from bagsim.cluster.slurm.keys import new_keys, security
from bagsim.study.store.files import retrying

Role = Literal["worker", "driver", "check"]


@dataclass(frozen=True)
class JobFolder:
    path: Path
    run: str = ""  # sets one driver's keys apart, since a node may have cached an earlier one's

    @classmethod
    def of_store(cls, store: Path) -> Self:
        return cls((store / "run" / "slurm").resolve())

    @property
    def certificate(self) -> Path:
        return self.path / f"keys{self.run}" / "certificate.pem"

    @property
    def key(self) -> Path:
        return self.path / f"keys{self.run}" / "key.pem"

    @property
    def cluster_file(self) -> Path:
        return self.path / "cluster.toml"

    @property
    def driver_script(self) -> Path:
        return self.path / "driver.sh"

    @property
    def driver_history(self) -> Path:
        return self.path / "drivers.txt"

    def logs(self, log_directory: str | None) -> Path:
        return Path(log_directory).expanduser().resolve() if log_directory else self.path / "logs"

    def suffix(self, role: Role) -> str:
        """How the names of this store's jobs end.

        A name finds the jobs of a driver that was killed at any moment, even between submitting
        a job and learning its id.
        """
        return f"-{role}-{hashlib.sha256(os.fsencode(self.path)).hexdigest()[:10]}"

    @contextmanager
    def throwaway_keys(self) -> Iterator[Security]:
        """New TLS keys, in files that only this user can read and that last for the block."""
        certificate, key = new_keys()
        try:
            self._write_keys(certificate, key)
            yield security(certificate, key)
        finally:
            shutil.rmtree(self.key.parent, ignore_errors=True)

    def remove_keys(self) -> None:
        """Those of every driver so far. A killed one leaves its own behind."""
        for keys in self.path.glob("keys*"):
            shutil.rmtree(keys, ignore_errors=True)

    @retrying
    def _write_keys(self, certificate: str, key: str) -> None:
        self.remove_keys()
        self.key.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path, text in ((self.certificate, certificate), (self.key, key)):
            path.unlink(missing_ok=True)
            path.touch(mode=0o600, exist_ok=False)
            path.write_text(text)
