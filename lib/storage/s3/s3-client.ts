/** Sets up the AWS SDK's client for one bucket. */
import { createHash, getFips } from 'node:crypto';
import { S3Client, type S3ClientConfig, type S3ServiceException } from '@aws-sdk/client-s3';
import { type Address, type Environment, isOn } from '../address.js';
import { timeoutMs } from '../transfer.js';

const DEFAULT_REGION = 'us-east-1';
/** The SDK's own threshold. Servers allow a signature's date to be off by 5 minutes or more. */
const CLOCK_SKEW_MS = 4 * 60_000;
/** The name of a directory bucket (S3 Express One Zone), or of an access point to one. */
const DIRECTORY_BUCKET = /--xa?-s3$/;

export async function createClient(address: Address, env: Environment): Promise<S3Client> {
  // The SDK warns that its future releases will drop this version of Node, which the user can do nothing about.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const config = clientConfig(address, env);
  let client = new S3Client(config);
  if (!(await client.config.region().catch(() => ''))) client = new S3Client({ ...config, region: DEFAULT_REGION });
  resendAfterClockSkew(client);
  // Directory buckets refuse the header, and OpenSSL has no MD5 in FIPS mode.
  if (!DIRECTORY_BUCKET.test(address.host) && !getFips()) sendContentMd5(client);
  return client;
}

/** Undefined for Amazon's own servers. */
export function endpointOf(env: Environment): string | undefined {
  return env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || undefined;
}

/** The SDK looks up whatever is left undefined, through its usual chain: profiles, roles, single sign-on. */
function clientConfig({ user, password }: Address, env: Environment): S3ClientConfig {
  const endpoint = endpointOf(env);
  // Keys in the URL win over those in the environment.
  const accessKeyId = user || env.AWS_ACCESS_KEY_ID;
  const secretAccessKey = user ? (password ?? env.AWS_SECRET_ACCESS_KEY) : env.AWS_SECRET_ACCESS_KEY;
  const sessionToken = user ? undefined : env.AWS_SESSION_TOKEN;
  const hasKeys = accessKeyId && secretAccessKey && (user || !env.AWS_PROFILE);
  const unsigned: S3ClientConfig = {
    credentials: { accessKeyId: '', secretAccessKey: '' },
    signer: { sign: async (request) => request },
  };
  return {
    endpoint,
    region: env.AWS_REGION || env.AWS_DEFAULT_REGION || undefined,
    forcePathStyle: env.AWS_S3_FORCE_PATH_STYLE ? isOn(env.AWS_S3_FORCE_PATH_STYLE) : endpoint !== undefined,
    followRegionRedirects: true,
    credentials: hasKeys ? { accessKeyId, secretAccessKey, sessionToken } : undefined,
    ...(isOn(env.AWS_NO_SIGN_REQUEST) && unsigned),
    // The store's caller retries, and tells the user so.
    maxAttempts: 1,
    // Many servers other than Amazon's refuse the x-amz-checksum headers.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    // These limit uploads and copies, which may take long and so have no overall time-out.
    requestHandler: { connectionTimeout: timeoutMs(env), socketTimeout: 4 * timeoutMs(env) },
  };
}

/**
 * The SDK takes the server's time from each answer, but with its retries off it does not repeat the request that was
 * refused for its date. The error's name cannot decide this, since the answer to a HEAD request has none.
 */
function resendAfterClockSkew(client: S3Client): void {
  client.middlewareStack.add(
    (next) => async (request) => {
      const offset = client.config.systemClockOffset;
      try {
        return await next(request);
      } catch (error) {
        const status = (error as Partial<S3ServiceException>).$metadata?.httpStatusCode;
        const isCorrected = Math.abs(client.config.systemClockOffset - offset) >= CLOCK_SKEW_MS;
        // The request can be sent again, since uploads are buffers and not streams.
        if (isCorrected && (status === 400 || status === 403)) return next(request);
        throw error;
      }
    },
    { step: 'initialize' },
  );
}

/**
 * A bucket with a default Object Lock retention demands a checksum of each object and each part. Content-MD5 is the one
 * that S3-compatible servers also accept.
 */
function sendContentMd5(client: S3Client): void {
  client.middlewareStack.add(
    (next) => (request) => {
      const { input } = request;
      if (!('Body' in input && input.Body instanceof Uint8Array)) return next(request);
      const ContentMD5 = createHash('md5').update(input.Body).digest('base64');
      return next({ ...request, input: { ...input, ContentMD5 } });
    },
    { step: 'initialize' },
  );
}
