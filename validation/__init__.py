"""The heat model against measurements and other simulators. ``python -m validation`` makes the page."""
