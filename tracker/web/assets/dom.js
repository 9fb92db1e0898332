// Builds elements from text alone, so that nothing a site or a torrent says can become markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Changes a parent's children in place, which keeps the focus and any selected text.
export function update(parent, children) {
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
  children.forEach((next, i) => {
    const now = parent.childNodes[i];
    if (!now) parent.append(next);
    else if (now.nodeName !== next.nodeName) now.replaceWith(next);
    else if (now.nodeType === Node.TEXT_NODE) now.data === next.data || (now.data = next.data);
    else if (!now.isEqualNode(next)) {
      for (const { name } of [...now.attributes]) next.hasAttribute(name) || now.removeAttribute(name);
      for (const { name, value } of next.attributes) now.setAttribute(name, value);
      update(now, [...next.childNodes]);
    }
  });
}
