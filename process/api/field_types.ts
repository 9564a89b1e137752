/** How the compiler finds the fields of an event, nested ones too. Nothing here runs. */

type KnownKey<Value> = keyof { [Name in keyof Value as string extends Name ? never : Name]: unknown } & string;

/** Each field of an event, and the path to each field within those, such as `properties.path`. */
export type PathOf<Event, Above extends unknown[] = []> = Above["length"] extends 5 ? never
  : Event extends readonly unknown[] | Date | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown> ? never
  : Event extends object ? {
      [Name in KnownKey<Event>]: Name | `${Name}.${PathOf<Event[Name & keyof Event], [...Above, Name]>}`;
    }[KnownKey<Event>]
  : never;

/** What lies at a path. It is undefined for an event, or a member of a union, that has nothing there. */
export type ValueAt<Event, Path> = Event extends null | undefined ? Event
  : Path extends KnownKey<Event> ? Event[Path & keyof Event]
  : Path extends `${infer Name extends KnownKey<Event>}.${infer Rest}` ? ValueAt<Event[Name & keyof Event], Rest>
  : undefined;

/** The fields and paths of `Event` that hold a `Value`, or nothing. */
export type FieldOf<Event, Value> =
  & { [Path in PathOf<Event>]: ValueAt<Event, Path> extends Value | null | undefined ? Path : never }[PathOf<Event>]
  & string;

/** At least one of those. */
export type FieldsOf<Event, Value> = readonly [FieldOf<Event, Value>, ...FieldOf<Event, Value>[]];

/** What an event must be for its `Field` to be read as a `Value`. */
export type Having<Field extends string, Value> = { readonly [Name in Field]: Value | null | undefined };

/** `Event` with each path and each optional field as a field, which is how `Having` asks for them. */
export type Explicit<Event> = Event & { [Path in PathOf<Event>]: ValueAt<Event, Path> };

/** The column that a path gives: `properties_path` for `properties.path`. */
export type ColumnName<Event, Path> = Path extends keyof Event ? Path & string
  : Path extends `${infer Name}.${infer Rest}` ? `${Name}_${ColumnName<unknown, Rest>}`
  : Path & string;

/** The same type, which an editor shows as one object. */
export type Plain<Fields> = { [Name in keyof Fields]: Fields[Name] } & unknown;

/** `Event` with those fields added or replaced. A union stays one. */
export type With<Event, Added> = Event extends unknown ? Omit<Event, keyof Added> & Added : never;

/** The columns of those keys. A missing key is null in a row. */
export type KeysOf<Event, Field> = {
  [Path in Field & string as ColumnName<Event, Path>]:
    | Exclude<ValueAt<Event, Path>, undefined>
    | (undefined extends ValueAt<Event, Path> ? null : never);
};

type AllOf<Union> = (Union extends unknown ? (one: Union) => void : never) extends (all: infer All) => void ? All
  : never;

/** What `select` gives. A part is a path, or has a path for each of some new names. */
export type Selected<Event, Part> = Plain<
  & { [Path in Part & string as ColumnName<Event, Path>]: ValueAt<Event, Path> }
  & AllOf<Part extends string ? never : { -readonly [Name in keyof Part]: ValueAt<Event, Part[Name]> }>
>;
