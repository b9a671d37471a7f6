"""Tables of tracked cells, as TrackMate and CellProfiler export them."""

import numpy as np
import pandas as pd

FRAMES, BIRTH = 8, 5
TRACKMATE_HEADINGS = (
    "LABEL,ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_T,FRAME,MEAN_INTENSITY_CH1,MEAN_INTENSITY_CH2,DOSE",
    "Label,Spot ID,Track ID,Quality,X,Y,T,Frame,Mean intensity ch1,Mean intensity ch2,",
    "Label,Spot ID,Track ID,Quality,X,Y,T,Frame,Mean ch1,Mean ch2,",
    ",,,(quality),(micron),(micron),(sec),,(counts),(counts),",
)


def spots(tracks=24, dividing=()):
    """A row for each spot, in order. There are six wells, and the sisters of the `dividing` tracks move apart."""
    rng, rows = np.random.default_rng(0), []
    for track in range(tracks):
        for sister, first in [(0, 0), (1, BIRTH)] if track in dividing else [(0, 0)]:
            for frame in range(first, FRAMES):
                side = 3.0 * (frame - BIRTH + 1) if sister else 0.0
                rows.append((track % 6, track, sister, frame, 50.0 * track + side, frame / 2))
    table = pd.DataFrame(rows, columns=["well", "track", "sister", "frame", "across", "down"])
    return table.assign(dose=10 * (table["well"] % 2), erk=rng.normal(100, 1, len(table)).round(4))


def courses(table):
    """Each cell's dose and readings, sorted. A daughter has her mother's readings before her own."""
    found = []
    for (track, sister), own in table.groupby(["track", "sister"]):
        mother = table[(table["track"] == track) & (table["sister"] == 0) & (table["frame"] < BIRTH)]
        found.append([own["dose"].iloc[0], *(mother["erk"] if sister else ()), *own["erk"]])
    return sorted(found)


def trackmate(table):
    """Its rows are in no order."""
    number = np.arange(len(table))
    columns = [[f"ID{each}" for each in number], number, table["track"], 1.5, table["across"], table["down"]]
    columns += [60.0 * table["frame"], table["frame"], table["erk"], -table["erk"], table["dose"]]
    names = TRACKMATE_HEADINGS[0].split(",")
    return pd.DataFrame(dict(zip(names, columns, strict=True))).sample(frac=1, random_state=0)


def trackmate_text(export):
    return "\n".join(TRACKMATE_HEADINGS) + "\n" + export.to_csv(header=False, index=False)


def cellprofiler(table):
    """Labels begin anew in each well and objects in each image, while images count on through all wells."""
    table = table.sample(frac=1, random_state=0).sort_values(["well", "frame"], kind="stable")
    image = FRAMES * table["well"] + table["frame"] + 1
    number = table.groupby(image).cumcount() + 1
    numbers = dict(
        zip(zip(table["track"], table["sister"], table["frame"], strict=True), number, strict=True)
    )
    parents = [
        numbers.get((track, 0 if frame == BIRTH else sister, frame - 1), 0)
        for track, sister, frame in numbers
    ]
    return pd.DataFrame(
        {
            "ImageNumber": image,
            "ObjectNumber": number,
            "Metadata_Dose": table["dose"],
            "Metadata_Frame": 0,
            "Metadata_T": table["frame"],
            "Metadata_Well": "A0" + (table["well"] + 1).astype(str),
            "Intensity_MeanIntensity_ERK": table["erk"],
            "TrackObjects_Label_50": table["track"] // 6 + 1,
            "TrackObjects_ParentImageNumber_50": np.where(table["frame"] > 0, image - 1, 0),
            "TrackObjects_ParentObjectNumber_50": parents,
        }
    )
