"""A small valid alert that holds every element, and ways to spoil it."""

import re

from broker.cap.read import read_alert

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"

ALERT = f"""<?xml version="1.0" encoding="UTF-8"?>
<alert xmlns="{NAMESPACE}">
  <identifier>wave-2</identifier>
  <sender>hub@example.org</sender>
  <sent>2025-12-26T07:30:00+05:30</sent>
  <status>Actual</status>
  <msgType>Update</msgType>
  <source>tide gauge</source>
  <scope>Public</scope>
  <restriction>guardians</restriction>
  <addresses>Galle "Arugam Bay"</addresses>
  <code>profile:1</code>
  <note>second bulletin</note>
  <references>hub@example.org,wave-1,2025-12-26T07:00:00+05:30</references>
  <incidents>wave</incidents>
  <info>
    <language>en-LK</language>
    <category>Geo</category>
    <event>Tsunami</event>
    <responseType>Evacuate</responseType>
    <urgency>Immediate</urgency>
    <severity>Extreme</severity>
    <certainty>Likely</certainty>
    <audience>everyone</audience>
    <eventCode><valueName>SAME</valueName><value>TSW</value></eventCode>
    <effective>2025-12-26T07:30:00+05:30</effective>
    <onset>2025-12-26T08:30:00+05:30</onset>
    <expires>2025-12-26T12:00:00+05:30</expires>
    <senderName>The hub</senderName>
    <headline>Tsunami warning</headline>
    <description>A wave is coming.</description>
    <instruction>Go to high ground.</instruction>
    <web>https://example.org/wave</web>
    <contact>117</contact>
    <parameter><valueName>height</valueName><value>4 m</value></parameter>
    <resource>
      <resourceDesc>map</resourceDesc>
      <mimeType>image/png</mimeType>
      <size>3</size>
      <uri>https://example.org/map.png</uri>
      <derefUri>AAAA</derefUri>
      <digest>29e2dcfb</digest>
    </resource>
    <area>
      <areaDesc>South coast</areaDesc>
      <polygon>6,80 6,81 7,81 7,80 6,80</polygon>
      <circle>6.8,81.8 10</circle>
      <geocode><valueName>ISO</valueName><value>LK-31</value></geocode>
      <altitude>0</altitude>
      <ceiling>100.5</ceiling>
    </area>
  </info>
</alert>
"""


def changed(document=ALERT, **elements):
    """The alert with new text in the named elements; None takes one out."""
    for name, text in elements.items():
        new = "" if text is None else f"<{name}>{text}</{name}>"
        document, count = re.subn(
            rf"<{name}>.*?</{name}>", lambda _, new=new: new, document, count=1, flags=re.S
        )
        assert count, name
    return document


def read(document=ALERT, **elements):
    return read_alert(changed(document, **elements).encode())


def codes(reading):
    return [finding.code for finding in reading.findings]
