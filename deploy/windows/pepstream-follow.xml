<!--
  Runs the file adapter as a Windows service through WinSW 2 (https://github.com/winsw/winsw).
  Put this file and WinSW, renamed to pepstream-follow.exe, in C:\pepstream. docs/guides/instrument.md has the steps.
-->
<service>
  <id>pepstream-follow</id>
  <name>pepstream follow</name>
  <description>Streams the runs that arrive in a folder to the pepstream service.</description>
  <executable>%BASE%\venv\Scripts\pepstream.exe</executable>
  <arguments>follow D:\Data --to tcp://pepstream-host:5750 --instrument %COMPUTERNAME% --key "%BASE%\instrument.key" --state "%BASE%\follow-state.json"</arguments>
  <env name="PYTHONUNBUFFERED" value="1" />
  <env name="PYTHONUTF8" value="1" />
  <!-- The acquisition software comes first. -->
  <priority>BelowNormal</priority>
  <startmode>Automatic</startmode>
  <delayedAutoStart>true</delayedAutoStart>
  <onfailure action="restart" delay="10 sec" />
  <stoptimeout>30 sec</stoptimeout>
  <log mode="roll-by-size">
    <sizeThreshold>10240</sizeThreshold>
    <keepFiles>5</keepFiles>
  </log>
</service>
