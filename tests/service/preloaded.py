"""What the fork server loads. It must start no thread and open no channel."""

from importlib import import_module

from qtomo_worker.engine import warm_up

for name in ("certs", "cli.app", "client", "embedded", "simulation"):
    import_module(f"qtomo.{name}")
for name in ("qtomo_master.daemon", "qtomo_worker.daemon", "scipy.special", "scipy.sparse"):
    import_module(name)
warm_up()
