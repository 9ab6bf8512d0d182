from tests.daemon.conftest import watch  # noqa: F401
from tests.enrolment.wearer import band  # noqa: F401
from tests.viewers.conftest import browser, page  # noqa: F401
