import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { evaluateXPath, parseXml, XPathResult } from "../../mod.ts";
import { tempDirectory } from "../support/basics.ts";
import { runToEnd } from "../support/process.ts";
import { installPacked } from "./peers.ts";

const XML = `<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE depot [<!ENTITY town "K\xf6ln">]>
<?route north?>
<depot xmlns:t="urn:telemetry" name="&town;" xml:lang="de-CH">
  <!-- night shift -->
  <bus id="1" seats="40" xml:id="first"><door n="1">12</door><door n="2">7.5</door><t:speed unit="km/h">50</t:speed></bus>
  <bus id="2" seats="55"><door n="1">0</door><note>  late <b>again</b>,  <![CDATA[<sorry>]]> &amp; tired&#x1F68C; </note></bus>
  <tram id="3" xmlns="urn:rail" xml:lang="en"><door t:ok="no">-3</door><empty/></tram>
</depot>`;

const SCALARS =
  `count(//*) ; count(//@*) ; count(//node()) ; count(//text()) ; count(/node()) ; count(//comment()) ; count(//door)
count(//*[local-name()='door']) ; count(//bus/namespace::*) ; count(/depot/@*) ; count(//note/text()) ; count(//bus | //bus/door | //bus)
sum(//door) ; sum(//@seats) div count(//bus) ; sum(//nothing) ; sum(//note) ; 7 mod -3 ; -7 mod 3 ; 1 div 0 ; -1 div 0 ; 0 div 0 ; 2 + 3 * 4 - 1 ; - -2
floor(-1.5) ; ceiling(1.2) ; round(2.5) ; round(-2.5) ; number(' 12 ') ; number('12a') ; number('') ; number(true()) ; number(//door[2]) ; .5 + 1.
string(/depot/@name) ; string(//note) ; normalize-space(//note) ; string(//nothing) ; string(1.50) ; string(1 = 1) ; string-length(//note) ; string-length('K\xf6ln')
concat('a', 1, true(), //door) ; substring('12345', 1.5, 2.6) ; substring('12345', 0, 3) ; substring('12345', 0 div 0, 3) ; substring('12345', -42, 1 div 0) ; substring('12345', 3) ; substring(//note, 31, 1) ; translate(//note, '🚌l', 'BL') ; count(//*[string-length() = 2])
substring-before('a/b/c', '/') ; substring-after('a/b/c', '/') ; substring-after('abc', '') ; translate('--aab--', 'ab-', 'AB') ; starts-with(//note, '  l') ; contains(//note, '<sorry>')
name(//*[@unit]) ; local-name(//*[@unit]) ; namespace-uri(//*[@unit]) ; namespace-uri(//*[@id=3]) ; namespace-uri(//*[@id=3]/@id) ; name(//*[@id=3]/*/@*) ; name(/) ; name(//processing-instruction()) ; local-name(//text())
string(//processing-instruction('route')) ; string(//comment()) ; string(id('first')/@seats) ; count(id('1')) ; count(//*[lang('de')]) ; count(//*[lang('EN')])
boolean(//nothing) ; boolean('false') ; boolean(0 div 0) ; not(//bus) ; //door = 7.5 ; //door != 7.5 ; //door > 11 ; //door < //@seats ; //door = //@n ; //nothing != 1 ; //bus = true() ; '1' = 1.0 ; 'a' < 'b' ; 1 < 2 < 3 ; true() and false() or true()`;

const NODE_SETS =
  `/ ; /depot/bus ; //door[1] ; (//door)[1] ; (//door)[last()] ; //door[last()] ; //door[position() > 1] ; //bus[door > 10] ; //bus[@seats > 50]/door ; //door[@n = 1][2]
//b/ancestor::* ; //b/ancestor::*[1] ; //b/ancestor-or-self::*[last()] ; //door/.. ; //@unit/.. ; //bus[1]/following::* ; //bus[1]/following-sibling::*[2] ; //note/preceding::door ; //note/preceding::*[1]
//*[@id=3]/preceding-sibling::*[1] ; //bus/descendant::*[2] ; //bus[2]/descendant-or-self::node() ; //*/self::door ; //note/node() ; //note/text()[2] ; //@id | //door ; //*[not(*)] ; //*[count(*) = 3] ; //bus/@*[starts-with(name(), 's')]
//*[namespace-uri() = 'urn:rail'] ; //door[. = 0] ; //*[. = 'again'] ; /depot/*[position() mod 2 = 1] ; //bus[not(note)]//text() ; //door[../@id = 2] ; //nothing`;

const split = (list) => list.split(/ ; |\n/);

Deno.test("over 100 expressions give what xmllint gives", () => {
  using directory = tempDirectory();
  const bytes = Uint8Array.from(XML, (character) => character.charCodeAt(0));
  const file = directory.write("depot.xml", bytes);
  const document = parseXml(bytes);
  const theirs = (text) =>
    `${execFileSync("xmllint", ["--noent", "--nocdata", "--xpath", `concat(${text}, '')`, file])}`.replace(/\n$/, "");
  const ours = (text, context = document) => evaluateXPath(text, context, XPathResult.STRING_TYPE).stringValue;
  const differences = [];
  const compare = (text, mine, expected) => mine !== expected && differences.push({ text, mine, expected });
  for (const text of split(SCALARS)) compare(text, ours(text), theirs(text));
  for (const text of split(NODE_SETS)) {
    // Each node by its name, its place in the document and its text.
    const describe = (node) =>
      `concat(name(${node}), '|', count(${node}/preceding::node()[ancestor::*]), '|', count(${node}/ancestor::node()), '|', ${node}, ';')`;
    const nodes = [...evaluateXPath(text, document, XPathResult.ORDERED_NODE_SNAPSHOT_TYPE)];
    const expected = theirs([`count(${text})`, ...nodes.map((_, index) => describe(`(${text})[${index + 1}]`))].join());
    compare(text, nodes.length + nodes.map((node) => ours(describe("."), node)).join(""), expected);
  }
  console.log(`${split(SCALARS).length + split(NODE_SETS).length} expressions`);
  assert.deepEqual(differences, []);
  assert(split(SCALARS).length + split(NODE_SETS).length >= 100);
});

Deno.test("sluice xpath prints a scalar as its string, and nodes one to a line", async () => {
  using directory = tempDirectory();
  const { executable, options } = await installPacked(directory);
  directory.write("a.xml", '<a xmlns="urn:a" xmlns:p="urn:p"><b n="1">x\ny</b><p:b n="2"/></a>');
  const xpath = (...args) => runToEnd([executable, "xpath", ...args], options);
  const expected = {
    "count(//*)": "3\n",
    "-sum(//@n)": "-3\n",
    "//@n": "1\n2\n",
    "//_:b": '<b xmlns="urn:a" n="1">x&#10;y</b>\n',
    "boolean(//p:b)": "true\n",
  };
  for (const [text, stdout] of Object.entries(expected)) {
    assert.deepEqual(await xpath(text, "a.xml"), { code: 0, stdout, stderr: "" });
  }
  assert.equal((await xpath("--ns", "q=urn:p", "string(//q:b/@n)", "a.xml")).stdout, "2\n");
  assert.match((await xpath("//b", "a.xml")).stderr, /write its names as _:name/);
  const failures = await Promise.all(
    [["//b[", "a.xml"], ["//z:b", "a.xml"], ["/", "absent.xml"], ["/"]].map((args) => xpath(...args)),
  );
  assert.deepEqual(failures.map(({ code }) => code), [1, 1, 1, 2]);
});
