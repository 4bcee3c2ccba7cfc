#!/usr/bin/python3
"""What an engineer writes for one known dump: lxml iterparse to batches of COPY text, which are then thrown away.

    peer-shapes.py posts|articles FILE
"""
import sys

from lxml import etree

BATCH = 5000
POST_COLUMNS = [
    ("Id", int), ("PostTypeId", int), ("ParentId", int), ("CreationDate", None), ("Score", int), ("ViewCount", int),
    ("Body", str), ("OwnerUserId", int), ("LastEditDate", None), ("LastActivityDate", None), ("Title", str),
    ("Tags", str), ("CommentCount", int),
]


def escaped(text):
    # For long texts this is several times faster than str.translate.
    return text.replace("\\", "\\\\").replace("\t", "\\t").replace("\n", "\\n").replace("\r", "\\r")


def cell(text, kind):
    if text is None:
        return "\\N"
    return escaped(text) if kind is str else str(int(text)) if kind is int else text


def post(number, row):
    get = row.attrib.get
    yield "\t".join([cell(get(name), kind) for name, kind in POST_COLUMNS]) + "\n"


def article(number, element):
    fields = {}
    for index, child in enumerate(element):
        text = "".join(child.itertext()) if len(child) else child.text
        if child.tag == "author":
            yield f"{number}\t{index}\t{escaped(text)}\n"
        else:
            fields[child.tag] = text
    texts = [cell(fields.get(name), str) for name in ("title", "pages", "journal", "ee", "url")]
    keys = [str(number), element.get("mdate"), escaped(element.get("key")), cell(fields.get("year"), int)]
    yield "\t".join(keys + texts) + "\n"


def main(shape, path):
    tag, rows_of = {"posts": ("row", post), "articles": ("article", article)}[shape]
    lines = []
    for number, (_, element) in enumerate(etree.iterparse(path, tag=tag, load_dtd=shape == "articles")):
        lines.extend(rows_of(number, element))
        element.clear()
        while element.getprevious() is not None:
            del element.getparent()[0]
        if len(lines) >= BATCH:
            "".join(lines).encode()
            lines.clear()


main(*sys.argv[1:])
