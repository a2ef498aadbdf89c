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


def column(page, table, title):
    return page.locator(f'#{table} td[data-title="{title}"]')


def section_of(page, table):
    return page.locator(f"section:has(#{table})")


def button(page, table, label):
    return section_of(page, table).get_by_role("button", name=label, exact=True)


def give_token(page, where, text):
    if (summary := page.locator(f"#{where} details:not([open]) summary")).count():
        summary.click()
    page.fill(f"#{where} input", text)
    page.keyboard.press("Enter")
