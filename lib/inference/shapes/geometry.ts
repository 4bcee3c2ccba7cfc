/** With --tidy, a GeoJSON geometry stays whole, since that is how PostGIS and MySQL read it. */
import { Flag, Node } from '../../core/record-tree.js';
import { NO_VALUE } from '../values/value-shape.js';
import type { Candidate, Survey } from './survey.js';

const GEOMETRY_TYPE = /^((Multi)?(Point|LineString|Polygon)|GeometryCollection)$/;

export function surveyGeometry({ field, path, tree }: Candidate, isHinted: boolean): Survey | undefined {
  const has = (name: string): boolean => field.children.some((child) => child.name === name);
  const isOpen = path.length > 1 && !field.settled && !tree.names.prefixed;
  if (!isOpen || !has('type') || !(has('coordinates') || has('geometries'))) return undefined;

  let areGeometries = true;
  return {
    add(node) {
      if (tree.has(node, Flag.Null)) return true;
      const type = tree.child(node, tree.names.idOf('type'));
      areGeometries = type !== Node.None && GEOMETRY_TYPE.test(tree.lead(type));
      return areGeometries;
    },
    addPart() {
      areGeometries = false;
    },
    conclude() {
      if (!areGeometries && !isHinted) return false;
      Object.assign(field, { opaque: true, children: [], value: NO_VALUE });
      return true;
    },
  };
}
