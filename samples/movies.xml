<?xml version="1.0" encoding="UTF-8"?>
<!-- Invented films. The first is delivered twice, and one star has no id. -->
<movies>
  <movie>
    <id>tt001</id>
    <title>The Glass Harbor</title>
    <year>1998</year>
    <director>Ines Farrow</director>
    <genres><genre>Drama</genre><genre>Mystery</genre></genres>
    <stars>
      <star><id>nm01</id><name>Chloé Borvik</name><birthYear>1969</birthYear></star>
      <star><id>nm02</id><name>Omar Kestrel</name></star>
    </stars>
    <ratings><rating>7.9</rating><votes>48210</votes></ratings>
  </movie>
  <movie>
    <id>tt002</id>
    <title>Salt &amp; Paper</title>
    <year>2007</year>
    <director>Jun Holt</director>
    <genres><genre>Comedy</genre></genres>
    <stars>
      <star><id>nm02</id><name>Omar Kestrel</name></star>
      <star><name>A passer-by</name></star>
    </stars>
    <ratings><rating>6.4</rating><votes>9120</votes></ratings>
  </movie>
  <movie>
    <id>tt003</id>
    <title><![CDATA[東京 <Winter>]]></title>
    <year>2021</year>
    <genres><genre>Drama</genre></genres>
    <stars>
      <star><id>nm03</id><name>Nia D'Orel</name><birthYear>1991</birthYear></star>
    </stars>
  </movie>
  <movie>
    <id>tt001</id>
    <title>The Glass Harbor</title>
    <year>1998</year>
    <director>Ines Farrow</director>
    <genres><genre>Drama</genre><genre>Mystery</genre></genres>
    <stars>
      <star><id>nm01</id><name>Chloé Borvik</name><birthYear>1969</birthYear></star>
      <star><id>nm02</id><name>Omar Kestrel</name></star>
    </stars>
    <ratings><rating>7.9</rating><votes>48210</votes></ratings>
  </movie>
</movies>
