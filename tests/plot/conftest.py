import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    return Figure((7.5, 4.2), layout="constrained").subplots()
