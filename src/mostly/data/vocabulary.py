"""Words that people and libraries use to name columns."""

import re


def _listed(words: str) -> frozenset[str]:
    return frozenset(words.split())


VALUE_NAMES = _listed("value truth probability")
"""A column of this name is the value, wherever it stands."""

VALUE_WORDS = VALUE_NAMES | _listed("""
    belief certainty conf confidence degree likelihood pred prediction prob proba rating score sign sim similarity
    strength trust val valeur valor weight wert
""")
NOTE_WORDS = _listed("annotation comment description detail extra info memo misc note remark unnamed")
TIME_WORDS = _listed("created date datetime modified since time timestamp ts updated when year")

STRUCTURE_WORDS = (
    VALUE_WORDS
    | NOTE_WORDS
    | _listed("""
        account arg argument attribute category class code col column constant customer dest destination doc document
        dst edge entity feature field from id identifier idx index item label name nach node nom nombre number obj
        object people person persona personne predicate quelle relation row source src subj subject tag target tgt
        to type uid url user userid username uuid var variable vertex von who whom ziel
    """)
)
"""These are hardly ever constants."""

SURNAMES = _listed("bishop chapman church close day field head key link page parent person place price school street")
"""Capitalised and above other capitalised words, these are more likely people."""

KIND_WORDS = _listed("""
    acquaintance action activity actor address admin advisee adviser advisor affiliation age agency agent airline
    airport album alias allele ally alter ancestor animal answer app applicant application area article artist asset
    assignee athlete author award bank band blog book borrower boss brand branch breed brother building business
    buyer callee caller campaign candidate capital car carrier cause cell channel chapter character chemical child
    children citation cited citing city claim client club cluster coach coauthor cohort colleague college color colour
    community company competitor component composer compound concept condition consumer contact continent contract
    contributor country county course creator creditor crop currency daughter day dealer debtor department dependency
    dependent descendant developer device diagnosis director discipline disease dish district division doctor domain
    donor driver drug editor effect ego element email employee employer end enemy episode event expert facility
    factory faculty family father file film firm first firstname flight folder followed followee follower food forename
    forum friend fruit fullname function game gender gene genre genus giver given goal grade group guest hashtag head
    hero hobby holder home hospital host hotel household husband image individual industry influencer ingredient
    institute institution instructor instrument interest investor invoice issue job joke journal judge key keyword kid
    kind landlord language last lastname leader league lecturer left lender lemma lesson level library link listener
    location login loser machine maker man manager manufacturer market match material medication medicine member mentee
    mentor merchant message method model module molecule month mother movie nation nationality neighbor neighbour
    network nickname nurse occupation office officer opponent order organisation organism organization origin other
    owner package page paper parent part participant partner party passenger pathway patient payee payer peer pet
    phone photo phrase physician place planet plant platform player position post predator predecessor prerequisite
    president prey producer product profession professor profile program project property protein provider province
    publication publisher pupil query question rated rater reader receiver recipe recipient record reference referrer
    region relationship relative repo repository resident resource respondent restaurant retailer review reviewee
    reviewer right rival role room route sample school second sector segment seller sender sensor sentence server
    service session sex shop sibling singer sink sister site skill smoker son song speaker species sponsor sport spouse
    staff start state station status store street student studio subordinate successor supervisor supplier surname
    symbol symptom synonym system tail task teacher team tenant term text theme thing ticket title token tool topic town
    track trainee trainer trait transaction treatment trustee truster trustor tutor tweet unit university vehicle
    vendor venue version video viewer village visitor voter warehouse website wife winner woman word worker writer zone
""")
"""Kinds of things. They often name a column, but may be constants too."""

_NAMING_WORDS = STRUCTURE_WORDS | KIND_WORDS | TIME_WORDS
_GENERATED = re.compile(r"_c\d+|column_?\d+|field_\d+|unnamed: \d+|level_\d+|\.\.\.\d+|__\w+__")


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_among(word: str, words: frozenset[str] = _NAMING_WORDS) -> bool:
    """Whether a word or its singular is one of `words`."""
    return word in words or word.removesuffix("s") in words or (word.endswith("ies") and f"{word[:-3]}y" in words)


def is_generated(name: str) -> bool:
    """Whether a library made the name up for a column that had none."""
    return _GENERATED.fullmatch(name.lower()) is not None
