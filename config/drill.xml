<?xml version="1.0" encoding="UTF-8"?>
<!-- A tsunami drill. The Sinhala and Tamil are machine-written. To send it again, change <identifier> and <sent>. -->
<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2">
  <identifier>tsunami-drill-1</identifier>
  <sender>hub@example.org</sender>
  <sent>{now}</sent>
  <status>Exercise</status>
  <msgType>Alert</msgType>
  <scope>Public</scope>
  <info>
    <language>en</language>
    <category>Geo</category>
    <event>Tsunami warning</event>
    <responseType>Evacuate</responseType>
    <urgency>Immediate</urgency>
    <severity>Extreme</severity>
    <certainty>Observed</certainty>
    <instruction>Leave the coast now and go to high ground.</instruction>
    <area>
      <areaDesc>East and south coasts</areaDesc>
      <polygon>8.9,81.0 8.9,82.2 5.7,82.2 5.7,79.8 6.7,79.8 6.7,80.3 6.4,80.5 6.5,81.3 7.2,81.5 8.3,81.0 8.9,81.0</polygon>
    </area>
  </info>
  <info>
    <language>si</language>
    <category>Geo</category>
    <event>සුනාමි අනතුරු ඇඟවීම</event>
    <responseType>Evacuate</responseType>
    <urgency>Immediate</urgency>
    <severity>Extreme</severity>
    <certainty>Observed</certainty>
    <instruction>වහාම වෙරළෙන් ඉවත් වී උස් බිමකට යන්න.</instruction>
    <area>
      <areaDesc>නැගෙනහිර සහ දකුණු වෙරළ</areaDesc>
      <polygon>8.9,81.0 8.9,82.2 5.7,82.2 5.7,79.8 6.7,79.8 6.7,80.3 6.4,80.5 6.5,81.3 7.2,81.5 8.3,81.0 8.9,81.0</polygon>
    </area>
  </info>
  <info>
    <language>ta</language>
    <category>Geo</category>
    <event>சுனாமி எச்சரிக்கை</event>
    <responseType>Evacuate</responseType>
    <urgency>Immediate</urgency>
    <severity>Extreme</severity>
    <certainty>Observed</certainty>
    <instruction>உடனே கடற்கரையை விட்டு உயரமான இடத்திற்குச் செல்லுங்கள்.</instruction>
    <area>
      <areaDesc>கிழக்கு, தெற்குக் கரையோரம்</areaDesc>
      <polygon>8.9,81.0 8.9,82.2 5.7,82.2 5.7,79.8 6.7,79.8 6.7,80.3 6.4,80.5 6.5,81.3 7.2,81.5 8.3,81.0 8.9,81.0</polygon>
    </area>
  </info>
</alert>
