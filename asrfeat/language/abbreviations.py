"""English abbreviations that may be read in full. The table is model-labelled."""


def _table(text: str) -> dict[str, list[str]]:
    entries = (entry.strip().split("=") for entry in text.replace("\n", ";").split(";") if entry.strip())
    return {short: full.split(",") for shorts, full in entries for short in shorts.split(",")}


# These are no ordinary words, so they count with or without a full stop.
PLAIN = _table("""
    mr=mister; mrs=missus; ms=miz,miss,milliseconds; messrs=messieurs; dr=doctor,drive; prof=professor; st=saint,street
    jr,jnr=junior; sr,snr=senior,sister; capt,cpt=captain; lt,lieut=lieutenant; sgt=sergeant; cpl=corporal; pvt=private
    maj=major; adm=admiral; cmdr,cdr=commander; gov=governor; govt=government; pres=president; supt=superintendent
    insp=inspector; asst=assistant; atty=attorney; esq=esquire; mme=madame; mlle=mademoiselle; fr=father; revd=reverend
    feb=february; apr=april; jul=july; aug=august; sep,sept=september; oct=october; nov=november; dec=december
    tue,tues=tuesday; weds=wednesday; thu,thur,thurs=thursday; fri=friday
    ave=avenue; blvd=boulevard; rd=road; hwy=highway; ln=lane; sq=square; mt=mount,mountain; ft=feet,foot,fort,featuring
    bldg=building; rm=room; dept=department; univ=university; inst=institute; assn,assoc=association,associate
    corp=corporation; inc=incorporated; ltd=limited; bros=brothers; intl=international; natl=national; mgr=manager
    vs=versus; etc=et cetera; approx=approximately; esp=especially; misc=miscellaneous; incl=including; excl=excluding
    avg=average; cf=compare; viz=namely; tel=telephone; ext=extension; vol=volume; vols=volumes; pp=pages; pg=page
    chap,ch=chapter; eq,eqn=equation; pt=part,point; pct=percent; ph.d=p. h. d.; e.g,eg=for example,e. g.
    i.e,ie=that is,i. e.; w/o=without; w/=with; n/a=n. a.,not applicable
    km/h,kph=kilometers per hour,kilometers an hour
    calif=california; fla=florida; mph=miles per hour,miles an hour,m. p. h.; rpm=r. p. m.,revolutions per minute
    km=kilometers,kilometer; cm=centimeters,centimeter; kg=kilograms,kilogram,kilos; mg=milligrams,milligram
    ml=milliliters,milliliter; lb,lbs=pounds,pound; oz=ounces,ounce; yd,yds=yards,yard; hr,hrs=hours,hour
    mins=minutes; secs=seconds; yr,yrs=years,year; wk,wks=weeks,week; tsp=teaspoon,teaspoons
    tbsp=tablespoon,tablespoons
    hz=hertz; khz=kilohertz; mhz=megahertz; ghz=gigahertz; db=decibels,d. b.; kw=kilowatts,kilowatt; kwh=kilowatt hours
    kb=kilobytes; mb=megabytes,megs; gb=gigabytes,gigs; tb=terabytes; usd=dollars,u. s. dollars; eur=euros; gbp=pounds
""")
# These are also words or names, so they count only with a full stop, or beside a numeral.
WORDLIKE = _table("""
    jan=january; mar=march; jun=june; mon=monday; wed=wednesday; sat=saturday; sun=sunday
    gen=general; col=colonel; rev=reverend; hon=honorable; sen=senator; rep=representative; det=detective
    co=company,county; apt=apartment; est=established,estimated; ed=edition,editor; ref=reference; feat=featuring
    no=number; nos=numbers; fig=figure; figs=figures; p=page,pence; para=paragraph; art=article
    ca=circa; v=versus,volts
    min=minutes,minute,minimum; max=maximum; sec=seconds,second,section; in=inches,inch; mi=miles,mile; gal=gallons
    m=meters,meter,million; mm=millimeters,millimeter; g=grams,gram; l=liters,liter; h=hours
    bn=billion; am=a. m.; mass=massachusetts; wash=washington; ill=illinois
    penn=pennsylvania; mich=michigan; conn=connecticut
""")
