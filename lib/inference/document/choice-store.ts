import { parseStored, type TargetSchemas } from '../stored-schemas.js';
import { isOfKind, type RecordChoice } from './choice.js';
import type { DocumentOutline } from './outline.js';

/** A stored format: do not rename the properties. */
interface StoredChoices {
  version: 1;
  choices: RecordChoice[];
}

/** The choices that were made for the documents with one root. */
export class ChoiceStore {
  private choices: RecordChoice[] = [];

  /** `name` is that of the entry in the targets. Without targets, the choices last as long as this object. */
  constructor(
    private readonly name: string,
    private readonly stores: TargetSchemas[],
  ) {}

  async find(outline: DocumentOutline): Promise<RecordChoice | undefined> {
    const known = (): RecordChoice | undefined => this.choices.find((choice) => isOfKind(choice, outline));
    for (const { store, retry } of this.stores) {
      if (!known()) this.choices = this.parse(await retry(() => store.read(this.name)));
    }
    return known();
  }

  /** Stores `choice` for the outline's kind of document, and returns it, unless another process has been faster. */
  async add(choice: RecordChoice, outline: DocumentOutline): Promise<RecordChoice> {
    await this.change((choices) => {
      const first = choices.find((other) => isOfKind(other, outline));
      choice = first ?? choice;
      return first ? choices : [...choices, choice];
    });
    return choice;
  }

  remove({ id }: RecordChoice): Promise<void> {
    return this.change((choices) => choices.filter((other) => other.id !== id));
  }

  private async change(change: (choices: RecordChoice[]) => RecordChoice[]): Promise<void> {
    const update = (text: string | undefined): string =>
      JSON.stringify({ version: 1, choices: change(this.parse(text)) } satisfies StoredChoices);
    if (this.stores.length === 0) this.choices = change(this.choices);
    for (const { store, retry } of this.stores)
      this.choices = this.parse(await retry(() => store.update(this.name, update)));
  }

  private parse(text: string | undefined): RecordChoice[] {
    return text === undefined ? [] : parseStored<StoredChoices>(text, 1, 'a choice of records').choices;
  }
}
