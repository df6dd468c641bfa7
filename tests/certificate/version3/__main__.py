"""Write the files that are missing: python -m tests.certificate.version3."""

from pathlib import Path

from accpm_cli.certificate.file.write import save_certificate
from tests.certificate.cases import solved
from tests.certificate.version3 import KEPT

for name in KEPT:
    if not (path := Path(__file__).with_name(f"{name}.h5")).exists():
        save_certificate(solved(name), path)
