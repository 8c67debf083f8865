"""A seeded stress run: hostile models, solved by ``numeric`` and by an independent reference.

    python -m tests.benchmarks stress --first 0 --count 5000 --jobs 2

A seed fixes a model (``drawing``) and what is asked of it (``questions``), so ``--first SEED --count 1``
reproduces a finding. ``judge`` compares the answers with those of ``reference``.
"""
