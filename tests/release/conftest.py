from service.conftest import _own_environment, cluster

__all__ = ["_own_environment", "cluster"]
