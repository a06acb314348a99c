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

Role = Literal["worker", "driver"]


@dataclass(frozen=True)
class JobFolder:
    path: Path

    @classmethod
    def of_store(cls, store: Path) -> Self:
        return cls((store / "run" / "slurm").resolve())

    @property
    def certificate(self) -> Path:
        return self.path / "keys" / "certificate.pem"

    @property
    def key(self) -> Path:
        return self.path / "keys" / "key.pem"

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
        made = Security.temporary()
        keys = self.key.parent
        shutil.rmtree(keys, ignore_errors=True)
        keys.mkdir(mode=0o700, parents=True)
        try:
            for path, text in (
                (self.certificate, made.tls_ca_file),
                (self.key, made.tls_worker_key),
            ):
                path.touch(mode=0o600, exist_ok=False)
                path.write_text(text)
            yield self._security()
        finally:
            shutil.rmtree(keys, ignore_errors=True)

    def _security(self) -> Security:
        files = {"tls_ca_file": str(self.certificate)}
        for role in ("client", "scheduler", "worker"):
            files |= {f"tls_{role}_cert": str(self.certificate), f"tls_{role}_key": str(self.key)}
        return Security(require_encryption=True, **files)
