!> What the bounds imply: the range of each row's value and of its multiplier.
module thalweg_presolve_ranges
    use thalweg_kinds, only: dp, infinity
    use thalweg_presolve_model, only: editable_program, noise
    implicit none
    private
    public :: find_range, find_implied, others

    !> A sum of bounds, in which the infinite terms are counted rather than added.
    type, public :: extreme
        real(dp) :: total = 0, terms = 0
        integer :: infinities = 0
    end type extreme

    type, public :: row_range
        type(extreme) :: least, most
        real(dp) :: largest_entry = 0
        !> Bounds on the multiplier, from the row's sides and from the columns that lie in it alone.
        real(dp) :: least_dual = -infinity, most_dual = infinity
    end type row_range

contains

    pure subroutine find_range(model, i, range)
        type(editable_program), intent(inout) :: model
        integer, intent(in) :: i
        type(row_range), intent(out) :: range
        real(dp) :: a, low, high
        integer :: e, j

        if (model%rows%upper(i) == infinity) range%least_dual = 0
        if (model%rows%lower(i) == -infinity) range%most_dual = 0
        e = model%rows%head(i)
        do while (e /= 0)
            j = model%entries(e)%column
            a = model%entries(e)%value
            low = min(a*model%columns%lower(j), a*model%columns%upper(j))
            high = max(a*model%columns%lower(j), a*model%columns%upper(j))
            call add(range%least, low)
            call add(range%most, high)
            range%largest_entry = max(range%largest_entry, abs(a))
            if (model%columns%length(j) == 1) then
                if (high == infinity) range%most_dual = min(range%most_dual, model%cost(j)/a)
                if (low == -infinity) range%least_dual = max(range%least_dual, model%cost(j)/a)
            end if
            e = model%entries(e)%right
        end do
        model%changed(i) = .false.
        model%work = model%work + model%rows%length(i)
    end subroutine find_range

    pure subroutine add(sum, term)
        type(extreme), intent(inout) :: sum
        real(dp), value :: term

        if (abs(term) == infinity) then
            sum%infinities = sum%infinities + 1
        else
            sum%total = sum%total + term
            sum%terms = sum%terms + abs(term)
        end if
    end subroutine add

    !> Set either flag if the row of entry e keeps its column within that bound.
    pure subroutine find_implied(model, range, e, lower_implied, upper_implied)
        type(editable_program), intent(in) :: model
        type(row_range), intent(in) :: range
        integer, intent(in) :: e
        logical, intent(inout) :: lower_implied, upper_implied
        real(dp) :: a, low, high
        logical :: held_up, held_down
        integer :: i, j

        i = model%entries(e)%row
        j = model%entries(e)%column
        a = model%entries(e)%value
        low = min(a*model%columns%lower(j), a*model%columns%upper(j))
        high = max(a*model%columns%lower(j), a*model%columns%upper(j))
        held_up = holds(1.0_dp, model%rows%lower(i), range%most, high, low)
        held_down = holds(-1.0_dp, model%rows%upper(i), range%least, low, high)
        lower_implied = lower_implied .or. merge(held_up, held_down, a > 0)
        upper_implied = upper_implied .or. merge(held_down, held_up, a > 0)
    end subroutine find_implied

    !> Whether a side of a row, less the other terms at their extreme, keeps a term on the side of
    !> its bound that `sense` gives. `own` is the term's fraction of the extreme.
    pure logical function holds(sense, side, sum, own, bound)
        real(dp), value :: sense, side, own, bound
        type(extreme), intent(in) :: sum
        real(dp) :: rest

        holds = .false.
        rest = others(sum, own, infinity)
        if (abs(side) == infinity .or. rest == infinity) return
        holds = sense*(side - rest - bound) >= -noise*(abs(side) + abs(rest))
    end function holds

    !> An extreme without one of its terms, or `unlimited` if another term is infinite.
    pure real(dp) function others(sum, own, unlimited)
        type(extreme), intent(in) :: sum
        real(dp), value :: own, unlimited

        others = sum%total - merge(0.0_dp, own, abs(own) == infinity)
        if (sum%infinities > merge(1, 0, abs(own) == infinity)) others = unlimited
    end function others

end module thalweg_presolve_ranges
