// The commands, arguments and flags of a build, read from its --help.

/** The rows of a help text as `{ heading, term, text }`, with wrapped lines joined. */
function rowsOf(help) {
  return help.split('\n\n').flatMap((section) => {
    const [heading, ...lines] = section.replace(/\n {3,}/g, '  ').split('\n');
    return lines.map((line) => {
      const [term, ...rest] = line.trim().split(/ {2,}/);
      return { heading, term, text: rest.join(' ') };
    });
  });
}

/** The name of a value is only help text, so it is left out. An optional value gives both forms. */
function flagEntries({ term, text }) {
  const names = term.replace(/ [<[].*/, '').split(', ');
  const long = names.at(-1);
  const forms = [...(term.includes('<') ? [] : ['']), ...(/[<[]/.test(term) ? [' VALUE'] : [])];
  const choices = /choices: ((?:"[^"]*"(?:, )?)+)/.exec(text)?.[1].match(/"[^"]*"/g) ?? [];
  return [
    ...forms.map((form) => `${long}${form}`),
    ...names.slice(0, -1).map((short) => `${short} is ${long}`),
    ...choices.map((choice) => `${long} ${JSON.parse(choice)}`),
    ...(text.includes('may repeat') ? [`${long} may repeat`] : []),
  ];
}

function argumentEntries(usage) {
  const all = (usage.match(/[<[].*?[>\]]/g) ?? []).filter((each) => !['[options]', '[command]'].includes(each));
  const least = all.filter((each) => each.startsWith('<')).length;
  const most = all.some((each) => each.includes('...')) ? all.length + 1 : all.length;
  return Array.from({ length: most - least + 1 }, (_, n) => `with ${least + n} argument(s)`);
}

export async function commandEntries(build, command = []) {
  const help = await build.stdout([...command, '--help']);
  const rows = rowsOf(help).filter(({ heading }) => !/^(Arguments|Examples|Global Options):/.test(heading));
  const own = [
    ...argumentEntries(help.split('\n')[0]),
    ...rows.filter(({ term }) => /^-/.test(term)).flatMap(flagEntries),
  ];
  const entries = own.map((entry) => ['etl-stream', ...command, entry].join(' '));
  for (const { term } of rows.filter(({ term }) => /^[a-z][a-z-]*$/.test(term) && term !== 'help')) {
    entries.push(...(await commandEntries(build, [...command, term])));
  }
  return entries;
}
