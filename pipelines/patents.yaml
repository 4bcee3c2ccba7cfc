# The European Patent Office's DOCDB exchange documents, as in samples/patents.xml: a row for each document, and one
# for each family that gathers the values of all its documents, from every delivery.
name: patents
record: exchange-document

identity: &identity
  concat:
    - { path: '@country', clean: &tidy [trim, nullIf: ''] }
    - { path: '@doc-number', clean: *tidy }
    - { path: '@kind', clean: *tidy }

tables:
  patent_documents:
    key: id
    columns:
      id: { <<: *identity, length: 100 }
      family_id: &family { path: '@family-id', type: bigint }
      country: &country { path: '@country', required: true, clean: *tidy }
      doc_number: &number { path: '@doc-number', required: true, clean: *tidy }
      kind: &kind { path: '@kind', clean: *tidy }
      doc_id: &docId { path: '@doc-id', clean: *tidy }
      date_publ: &date { path: '@date-publ', clean: *tidy } # a text, so that a date that is known only in part is kept
      classification_ipcr: &classes
        path: bibliographic-data//classification-ipcr/text
        clean: [collapse, nullIf: '']
        list: true
      applicant_name: &applicants
        path: bibliographic-data//applicant-name/name
        clean: *tidy
        list: true
      invention_title: &titles
        path:
          - bibliographic-data/invention-title[@lang='en']
          - bibliographic-data/invention-title[@lang='EN']
          - invention-title[@lang='en']
          - invention-title[@lang='EN']
          - patent-family//invention-title[@lang='en']
          - patent-family//invention-title[@lang='EN']
        clean: *tidy
        list: true
      abstract: &abstracts
        path:
          - abstract[@lang='en']
          - abstract[@lang='EN']
          - bibliographic-data/abstract[@lang='en']
          - bibliographic-data/abstract[@lang='EN']
          - patent-family//abstract[@lang='en']
          - patent-family//abstract[@lang='EN']
        separator: ' ' # between paragraphs
        clean: *tidy
        list: true

  patent_families:
    where: '@family-id'
    key: family_id
    columns:
      family_id: *family
      document_id: { <<: *identity, merge: distinct }
      country: { <<: *country, merge: distinct }
      doc_number: { <<: *number, merge: distinct }
      kind: { <<: *kind, merge: distinct }
      doc_id: { <<: *docId, merge: distinct }
      date_publ: { <<: *date, merge: distinct }
      classification_ipcr: { <<: *classes, merge: distinct }
      applicant_name: { <<: *applicants, merge: distinct }
      invention_title: { <<: *titles, merge: distinct }
      abstract: { <<: *abstracts, merge: distinct }
