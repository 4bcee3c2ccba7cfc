import { Loader } from './loader.js';
import type { LoadOptions, Summary } from './options.js';

/** Loads the inputs into the targets. It prints nothing, and rejects with a LoadError. */
export async function load(options: LoadOptions): Promise<Summary> {
  const loader = new Loader({ once: true });
  try {
    return await loader.load(options);
  } finally {
    await loader.close();
  }
}
