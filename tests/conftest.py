from ddcouple.parallel.environment import limit_threads

limit_threads()

import running  # noqa: E402, F401 (it notes the environment before any test starts MPI)
