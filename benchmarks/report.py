"""Prints figures as they are measured, holds each against its target, and draws the chart."""

from html import escape

from benchmarks.bench import TEMPOBILL

_BAR, _GAP, _LEFT, _WIDTH = 22, 6, 120, 480


class Report:
    def __init__(self):
        self.targets = []
        self._charted = {}

    def say(self, text):
        print(text, flush=True)

    def rates(self, heading, results, *, chart=True):
        self.say(
            f"\n{heading:<44}{'per second':>12}{'median ms':>12}{'p99 ms':>10}{'CPU µs: server':>17}{'PostgreSQL':>12}"
        )
        for name, measured in results.items():
            speed = f"{measured.per_second:>12,.0f}{measured.median_ms:>12.2f}{measured.p99_ms:>10.2f}"
            cost = f"{measured.microseconds_each('server'):>17.0f}{measured.microseconds_each('PostgreSQL'):>12.0f}"
            self.say(f"  {name:<42}{speed}{cost}")
        if chart:
            self._charted[heading] = {name: measured.per_second for name, measured in results.items()}

    def at_least(self, what, figure, target):
        self.targets.append((what, figure, f">= {target}", figure >= target))

    def at_most(self, what, figure, target):
        self.targets.append((what, figure, f"<= {target}", figure <= target))

    def conclude(self):
        self.say(f"\n{'':<56}{'measured':>10}{'target':>10}")
        for what, figure, target, is_met in self.targets:
            self.say(f"{what:<56}{figure:>10.2f}{target:>10}  {'met' if is_met else 'MISSED'}")

    def chart(self):
        """As SVG."""
        fastest, top, shapes = max(max(rates.values()) for rates in self._charted.values()), 8, []
        for heading, rates in self._charted.items():
            shapes.append(f'<text x="12" y="{top + 20}" font-weight="600">{escape(heading)}: events per second</text>')
            top += 32
            for name, rate in sorted(rates.items(), key=lambda item: -item[1]):
                length, colour = rate / fastest * _WIDTH, "#4f46e5" if name == TEMPOBILL else "#b6bcc8"
                shapes += [
                    f'<text x="{_LEFT - 8}" y="{top + 16}" text-anchor="end">{escape(name)}</text>',
                    f'<rect x="{_LEFT}" y="{top}" width="{length:.0f}" height="{_BAR}" rx="3" fill="{colour}"/>',
                    f'<text x="{_LEFT + length + 8:.0f}" y="{top + 16}">{rate:,.0f}</text>',
                ]
                top += _BAR + _GAP
        size = f'width="{_LEFT + _WIDTH + 80}" height="{top + 10}"'
        opening = (
            f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14" fill="#1f2430">'
        )
        return "\n".join([opening, f'<rect {size} rx="8" fill="#fff"/>', *shapes, "</svg>\n"])
