import shutil
import subprocess

import distlm
from distlm.cli.main import main
from tests.data import absent, families, write_fasta

IDS = [
    *("sp|P00000|X_HUMAN", "tr|A0A000|A0A000_ECOLI", "gb|AAA1.1|locus", "ref|NP_1.2|", "lcl|mine"),
    *("gi|123|ref|XP_9.1|", "pdb|1ABC|A", "pir||S1", "gnl|db|entry", "pat|US|77|1"),
    *("plain", "other|a|b", "UniRef90_P1"),
]


def test_accessions_are_those_that_mmseqs_writes(tmp_path):
    if not shutil.which("mmseqs"):
        absent("mmseqs is not installed")
    fasta = write_fasta(tmp_path / "a.fa", families(len(IDS))[0], [f"{id} words" for id in IDS])
    subprocess.run(["mmseqs", "createdb", fasta, tmp_path / "db", "--shuffle", "0", "-v", "0"])
    theirs = [line.split("\t")[1] for line in (tmp_path / "db.lookup").read_text().splitlines()]
    assert theirs[0] == "P00000"
    distlm.cluster(fasta, 3, tmp_path / "run", backend="local")

    def exported(*flags):
        assert main(["export", str(tmp_path / "run"), "-o", str(tmp_path / "out"), *flags]) == 0
        return [line.split("\t") for line in (tmp_path / "out").read_text().splitlines()]

    assert [row[1] for row in exported()[1:]] == IDS
    assert [row[1] for row in exported("--accessions")[1:]] == theirs
    short = dict(zip(IDS, theirs, strict=True))
    wanted = [[short[id] for id in pair] for pair in exported("--format", "mmseqs")]
    assert exported("--format", "mmseqs", "--accessions") == wanted
