"""Runs each Python block of the README and of the manual's page on Python, and checks what it prints."""

import os
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
PROGRAM = re.compile(r"```python\n(import .*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


class Manual(unittest.TestCase):
    def test_each_program_prints_what_the_page_shows(self):
        for page in ("README.md", "docs/python.md"):
            programs = PROGRAM.findall((CHECKOUT / page).read_text(encoding="utf-8"))
            self.assertTrue(programs, page)
            for program, shown in programs:
                with self.subTest(program), tempfile.TemporaryDirectory() as folder:
                    command, environment = [sys.executable, "-c", program], {**os.environ, "MPLBACKEND": "Agg"}
                    done = subprocess.run(
                        command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True, check=True
                    )
                    self.assertEqual(done.stdout, shown)
