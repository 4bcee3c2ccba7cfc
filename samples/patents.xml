<?xml version="1.0" encoding="UTF-8"?>
<!-- Invented documents in the layout of DOCDB. -->
<exch:exchange-documents xmlns:exch="http://www.epo.org/exchange" date-of-exchange="20240104">
  <exch:exchange-document country="GB" doc-number="0054829" kind="A" doc-id="9001" date-publ="20230301" family-id="15">
    <exch:bibliographic-data>
      <exch:classifications-ipcr>
        <classification-ipcr sequence="1"><text>A01B   1/02        20060101AFI        </text></classification-ipcr>
        <classification-ipcr sequence="2"><text>B25G   1/04        20060101ALI        </text></classification-ipcr>
      </exch:classifications-ipcr>
      <exch:parties>
        <exch:applicants>
          <exch:applicant sequence="1"><exch:applicant-name><name>EXAMPLE TOOLS LTD  </name></exch:applicant-name></exch:applicant>
        </exch:applicants>
      </exch:parties>
      <exch:invention-title lang="en">Spade with a folding handle</exch:invention-title>
    </exch:bibliographic-data>
    <exch:abstract lang="en">
      <exch:p>The handle of a spade folds in two.</exch:p>
      <exch:p>A sleeve locks it.</exch:p>
    </exch:abstract>
  </exch:exchange-document>
  <exch:exchange-document country="DE" doc-number="54829" kind="A1" doc-id="9002" date-publ="20230907" family-id="15">
    <exch:bibliographic-data>
      <exch:classifications-ipcr>
        <classification-ipcr sequence="1"><text>B25G   1/04        20060101ALI        </text></classification-ipcr>
        <classification-ipcr sequence="2"><text>F16B   7/10        20060101ALI        </text></classification-ipcr>
      </exch:classifications-ipcr>
      <exch:parties>
        <exch:applicants>
          <exch:applicant sequence="1"><exch:applicant-name><name>Beispiel Geräte GmbH</name></exch:applicant-name></exch:applicant>
        </exch:applicants>
      </exch:parties>
      <exch:invention-title lang="de">Spaten mit Klappstiel</exch:invention-title>
    </exch:bibliographic-data>
  </exch:exchange-document>
  <exch:exchange-document country="FR" doc-number="77104" kind="B1" doc-id="9003" family-id="16">
    <exch:bibliographic-data>
      <exch:invention-title lang="fr">Arrosoir à deux becs</exch:invention-title>
    </exch:bibliographic-data>
    <exch:patent-family>
      <exch:abstract lang="en"><exch:p>A watering can has two spouts, for two rows at once.</exch:p></exch:abstract>
    </exch:patent-family>
  </exch:exchange-document>
</exch:exchange-documents>
