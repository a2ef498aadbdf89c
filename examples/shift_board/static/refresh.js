// Keeps the page current. While the board or the service is down, the page stays as it is.
async function refresh() {
  const answer = await fetch(location.href).catch(() => null);
  if (!answer?.ok) return;
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  const [shown, fresh] = [document, page].map((each) => each.querySelector("main"));
  if (!shown.isEqualNode(fresh)) shown.replaceWith(fresh);
}

setTimeout(refresh, 300); // the news of a click comes by webhook, a moment after the page
setInterval(refresh, 3000);
