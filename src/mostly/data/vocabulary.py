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

BRAND_NAMES = _listed("class code edge entity feature field node object source subject tag target type vertex")
"""Capitalised and alone above other capitalised words, these may be products or firms."""

ROLE_WORDS = _listed("account customer document object people person source subject target user")
"""Above other kinds of things, as in `user`, `admin`, `guest`, these may be constants too."""

SURNAMES = _listed("bird cook day fan fish head house hunter key king lake law link moon page park star story")
"""Capitalised and above other capitalised words, these are more likely people."""

GIVEN_NAMES = _listed("""
    aaron ada adam ahmed alan albert alex alexander ali alice amir amy ana andrea andrew andy angela ann anna anne
    anthony arthur barbara bart bea ben benjamin beth betty bill bo bob brian bruno carl carla carlos carol caroline
    catherine charles charlie chen chris christine claire clara cy dan dana daniel dave david deborah diana diego dirk
    donald dora dorothy ed edward elena eli elizabeth ella emil emily emma eric erik erin eva eve fatima fay felix fiona
    frank fred gary george gina grace greg gus hal hana hannah hans harry heidi helen henry homer hugo ian ida igor
    irene iris isabel ivan jack jacob james jan jane janet jason jean jeff jennifer jessica jill jim joan joe john jonas
    jose joseph juan judy julia julie karen karl kate katie ken kevin kim lars laura lea lena leo li liam linda lisa liz
    lucas lucy luis luke maggie mallory marco margaret marge maria marie mario mark martin mary matt matthew max maya
    mei melissa mia michael michelle mike mohammed nancy nick nina noah nora olga oliver olivia omar oscar otto pat
    patricia patrick paul paula pedro peggy peter petra philip pierre priya rachel raj ravi rebecca richard rita rob
    robert rosa ruth ryan sam sandra sara sarah scott sean simon sofia sophie stefan stephen steve steven sue susan sven
    ted thomas tim tina tom tony trent uma ursula vera victor walter wei wendy william yuki zoe
""")
"""These are hardly ever the names of columns."""

KIND_WORDS = _listed("""
    academy acquaintance action activity actor actress address admin advisee adviser advisor affiliation age agency
    agent agreement aircraft airline airport album algorithm alias allele ally alter ambassador analyst ancestor animal
    answer antibody antigen apellido app applicant application apprentice architect area article artist asset assignee
    athlete attendee auditor aunt author autor award baby bacterium band bank battle beneficiary bidder bird blog body
    book border borrower boss branch brand breed bride broker brother builder building bus business buyer callee caller
    campaign campus candidate capital captain car carrier cast catalog cause celebrity cell championship channel chapter
    character chef chemical child children citation cited citing citizen city ciudad claim classmate client cliente
    clinic club cluster coach coauthor cohort collaborator colleague collection college color colour commenter commit
    committee community companion company competitor component composer compound concept condition conference
    constellation consultant consumer contact continent contract contributor cook corporation country county course
    court cousin coworker creator creditor crew criminal crop cuisine currency dancer database dataset daughter day
    dealer debtor defendant department dependency dependent deputy descendant designer detective developer device
    diagnosis dialect diet director discipline disease dish distributor district division doctor domain donor drink
    driver drug dynasty editor effect ego election element email emperor employee employer empresa end enemy engine
    engineer enzyme episode era essay event exam exhibition expert exporter facility factory faculty family fan farm
    farmer father festival fighter file film firm firma first firstname fish flight flower foe folder followed followee
    follower food forename format forum founder franchise freund friend fruit fullname function galaxy gallery game
    gender gene genre genus given giver goal governor grade graduate grandchild grandparent groom group guardian guest
    guide hashtag head heir helper hero heroine historian hobby holder home hospital host hotel house household hunter
    husband illness image importer individual industry infection influencer ingredient inhibitor inspector institute
    institution instructor instrument insurer interest intern inventor investor invoice island issue job joke journal
    journalist judge key keyword kid kind king kingdom kunde lab laboratory lake land landlord landmark language last
    lastname law lawyer leader league learner lecturer left lemma lender lesson letter level library license ligand link
    listener location login loser machine magazine maiden maker mammal man manager manufacturer manuscript market master
    match material mayor meal medication medicine meeting member mentee mentor merchant message metal method minister
    mission mitarbeiter model module molecule monarch month moon mother mountain movie museum music musician nachname
    narrator nation nationality neighbor neighbour nephew network newspaper nickname niece nominee novel nurse
    occupation ocean office officer offspring opera operator opponent order organ organisation organism organization
    origin ort other outcome owner package page painter painting pais paper parent park part participant partner party
    passenger pathogen pathway patient payee payer pays peer performer period pet philosopher phone photo photographer
    phrase physician pilot place plaintiff planet plant platform player playlist poem poet policy politician port
    position post practice predator predecessor prenom prerequisite president prey principal prisoner prize process
    producer product producto produkt profession professor profile program programmer project property protein provider
    province publication publisher pupil queen query question race rank rated rater reader receiver receptor recipe
    recipient record recruiter referee reference referrer region relationship relative religion repo report reporter
    repository requester researcher resident resource respondent responder restaurant retailer retweeter review reviewee
    reviewer rider right rival river road role room roommate route ruler sailor sample satellite scene scholar school
    scientist sculptor sea season second secretary sector segment seller senator sender sensor sentence series servant
    server service session sex shareholder ship shop shopper show sibling sidekick signer singer sink sister site skill
    smoker soldier son song speaker species sponsor sport spouse stadium stadt staff star start state station status
    step stock stop store story stream street student studio subordinate subscriber subsidiary substance successor
    supervisor supplier surname suspect symbol symptom synonym synset system tail task taxon teacher team teammate
    technology tenant term territory test text textbook theater theatre theme therapy thing ticket title token tool
    topic tourist town track trader train trainee trainer trait transaction translator treatment tree tribe trip trustee
    truster trustor tutor tweet uncle unit university usuario utilisateur vaccine variant vehicle vendor venue verb
    version vessel victim video viewer village villain ville virus visitor volunteer vorname voter warehouse watcher
    weapon website wife winner witness woman word work worker writer zone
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
