#!/bin/sh
# A publish.command that sends a message of `gpuinv watch` to SeisComP. Its first argument is the
# QuakeML file. It has not been run against SeisComP: try it on a test system first.
set -eu
: "${SEISCOMP_ROOT:=/home/sysop/seiscomp}"
# What your event service puts before its ids. It must be taken off again.
: "${ID_PREFIX:=smi:org.gfz-potsdam.de/geofon/}"
# A messaging group that you add to scmaster, and that scevent does not listen to. scdispatch sends
# the centroid on its own, and scevent would take it for another hypocentre, which it might prefer.
: "${CENTROID_GROUP:=CENTROID}"

converted=$(mktemp)
trap 'rm -f "$converted"' EXIT
xsltproc --stringparam ID_PREFIX "$ID_PREFIX" \
    "$SEISCOMP_ROOT/share/xml/0.12/quakeml_1.2__sc3ml_0.12.xsl" "$1" >"$converted"

# The event itself is not sent: scevent finds it from the mechanism's triggering origin.
"$SEISCOMP_ROOT/bin/seiscomp" exec scdispatch -i "$converted" \
    --routingtable "Origin:$CENTROID_GROUP,FocalMechanism:FOCMECH"
