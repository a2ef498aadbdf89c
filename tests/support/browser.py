"""Checks of a page that Chromium shows."""

from tests.support.processes import ROOT, needed

_AXE = ROOT / ".venv/axe/node_modules/axe-core/axe.min.js"


def violations(page):
    """What axe finds against WCAG 2.2 at level AA, and against its own best practices."""
    needed(_AXE.exists(), "axe-core")
    if not page.evaluate("'axe' in window"):
        page.evaluate(_AXE.read_text() + ";0")  # the page's CSP would block a script tag
    return page.evaluate(
        """async () => {
          const { violations } = await axe.run({ rules: { "target-size": { enabled: true } } });
          return violations.flatMap(({ id, nodes }) =>
            nodes.map((node) => `${id}: ${node.html.slice(0, 120)}: ${node.failureSummary}`));
        }"""
    )


def clipped(page):
    """What reaches past the screen or its drawing, or can be seen only by scrolling sideways."""
    return page.evaluate(
        """() => [...document.querySelectorAll("body, body *")].filter((each) => {
          const box = each.getBoundingClientRect();
          const frame = each.matches("text") && each.ownerSVGElement.getBoundingClientRect();
          const [left, right] = frame ? [frame.left, frame.right] : [0, innerWidth];
          const scrolls = each.matches(".scrolls") && each.scrollWidth > each.clientWidth;
          return scrolls || (box.width > 0 && (box.left < left - 1 || box.right > right + 1));
        }).map((each) => each.outerHTML.slice(0, 80))"""
    )
