/** The columns of the public files that a release filled wrongly, by fault and by file. All keep their names. */
export const CORRECTIONS = {
  'Booleans, dates and timestamps were text': {
    'docdb/AP-1206-A_302101161.xml': [
      'exchange_document__bibliographic_data__priority_claims.priority_active_indicator',
      'exchange_document__patent_family__application_reference.is_representative',
    ],
    'docdb/DE-backfile.xml': ['exchange_document__bibliographic_data__application_reference.is_representative'],
    'docdb/sample_data.xml': [
      'exchange_document__bibliographic_data__priority_claims.priority_active_indicator',
      'exchange_document__patent_family__bea230__application_reference.is_representative',
    ],
    'spark-csv-json/bool.csv': ['bool.bool'],
    'spark-csv-json/dates.csv': ['dates.date'],
    'spark-xml/time.xml': ['book.time3', 'book.time4'],
    'stanford-movies/mains243.xml': ['directorfilms__films__film.source__seen'],
  },
  'One stray character gave each row a copy of all its text': {
    'docdb/WO-2022259205-A1_544370561.xml': ['exchange_document__bibliographic__4822ce___rel_passage__passage.value'],
    'spark-xml/cars-mixed-attr-no-child.xml': ['row.date'],
    'stanford-movies/actors63.xml': [
      'actor.value',
      'actor__relationships.value',
      'actor__relationships__relship.value',
      'actor__notes.value',
    ],
    'stanford-movies/casts124.xml': [
      'dirfilms__filmc.value',
      'dirfilms__filmc__m.value',
      'dirfilms__dirfilms__filmc.value',
    ],
    'stanford-movies/mains243.xml': [
      'directorfilms.films',
      'directorfilms__films__film.value',
      'directorfilms__films__film.notes',
      'directorfilms__films__film__loc.value',
      'directorfilms__films__film__loc__site.value',
    ],
  },
};
