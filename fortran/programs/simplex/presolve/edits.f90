!> The edits that the reductions are made of. Each changes the model and writes to the journal.
module thalweg_presolve_edits
    use thalweg_kinds, only: dp
    use thalweg_linear_types, only: at_lower, at_upper, at_zero, simplex_options
    use thalweg_presolve_journal, only: fixed_column, journal, slack_column, step, substitution, &
        tight_row
    use thalweg_presolve_model, only: difference, editable_program, line_set, noise
    use thalweg_presolve_ranges, only: row_range
    implicit none
    private
    public :: fix_column, make_tight, narrow, remove_slack, substitute, has_room_for, tolerated

    !> Bounds that exclude each other: by how much, and the size of the terms that went into them.
    type, public :: conflict_record
        logical :: found = .false.
        real(dp) :: gap = 0, terms = 0
    end type conflict_record

    type, public :: presolver
        type(editable_program) :: model
        type(journal) :: history
        !> Up to date for the rows that have not changed.
        type(row_range), allocatable :: ranges(:)
        type(conflict_record) :: conflict
    end type presolver

contains

    !> The largest violation that could pass in a sum whose terms have this size.
    pure real(dp) function tolerated(terms, options)
        real(dp), intent(in) :: terms
        type(simplex_options), intent(in) :: options
        tolerated = options%absolute_tolerance + options%primal_tolerance*(1 + terms) + &
            options%relative_tolerance*terms
    end function tolerated

    !> Remove column j, at the bound on the given side.
    pure subroutine fix_column(self, j, side)
        type(presolver), intent(inout) :: self
        integer, value :: j, side
        real(dp) :: value
        integer :: e

        associate (model => self%model)
            value = merge(model%columns%upper(j), model%columns%lower(j), side == at_upper)
            if (side == at_zero) value = 0
            call self%history%record(step(fixed_column, column=j, side=side, value=value, &
                cost=model%cost(j)), model, with_column=.true.)
            model%constant = model%constant + model%cost(j)*value
            e = model%columns%head(j)
            do while (e /= 0)
                call model%shift_row(model%entries(e)%row, model%entries(e)%value*value)
                e = model%entries(e)%below
            end do
            call model%remove_column(j)
        end associate
    end subroutine fix_column

    !> Make row i an equation, at the side on which some solution is known to lie.
    pure subroutine make_tight(self, i, side)
        type(presolver), intent(inout) :: self
        integer, value :: i, side

        call self%history%record(step(tight_row, row=i, side=side), self%model)
        if (side == at_lower) self%model%rows%upper(i) = self%model%rows%lower(i)
        if (side == at_upper) self%model%rows%lower(i) = self%model%rows%upper(i)
        call self%model%touch_row(i)
    end subroutine make_tight

    !> Confine line k to the interval between two values, and note in the step which bounds that
    !> changes. `error` is how far off the values may be.
    pure subroutine narrow(lines, k, one, another, error, noted, conflict)
        type(line_set), intent(inout) :: lines
        integer, intent(in) :: k
        real(dp), intent(in) :: one, another, error
        type(step), intent(inout) :: noted
        type(conflict_record), intent(inout) :: conflict
        real(dp) :: low, high

        low = min(one, another)
        high = max(one, another)
        if (abs(low - lines%upper(k)) < error + noise*abs(low)) low = lines%upper(k)
        if (abs(high - lines%lower(k)) < error + noise*abs(high)) high = lines%lower(k)
        noted%new_lower = low > lines%lower(k)
        noted%new_upper = high < lines%upper(k)
        if (noted%new_lower) lines%lower(k) = low
        if (noted%new_upper) lines%upper(k) = high
        if (lines%upper(k) - lines%lower(k) >= 0) return
        conflict = conflict_record(.true., lines%lower(k) - lines%upper(k), &
            abs(lines%lower(k)) + error/noise)
    end subroutine narrow

    !> Remove the column of entry e, which lies in one equation alone. Its cost passes to the other
    !> columns of the row, and its bounds to the row.
    pure subroutine remove_slack(self, e)
        type(presolver), intent(inout) :: self
        integer, value :: e
        real(dp) :: a, b, terms(2)
        integer :: i, j

        associate (model => self%model)
            i = model%entries(e)%row
            j = model%entries(e)%column
            a = model%entries(e)%value
            b = model%rows%lower(i)
            call self%history%record(step(slack_column, i, j, pivot=a, value=b, &
                cost=model%cost(j)), model, with_row=.true.)
            call pass_cost(model, i, j, a)
            terms = a*[model%columns%lower(j), model%columns%upper(j)]
            model%rows%lower(i) = difference(b, maxval(terms))
            model%rows%upper(i) = difference(b, minval(terms))
            call model%remove_column(j)
        end associate
    end subroutine remove_slack

    !> Use the equation of entry e to eliminate its column, whose bounds cannot bind.
    pure subroutine substitute(self, e)
        type(presolver), intent(inout) :: self
        integer, value :: e
        real(dp) :: a, factor
        integer :: i, j, k, down, across

        associate (model => self%model)
            i = model%entries(e)%row
            j = model%entries(e)%column
            a = model%entries(e)%value
            call self%history%record(step(substitution, i, j, pivot=a, value=model%rows%lower(i), &
                cost=model%cost(j)), model, with_row=.true., with_column=.true.)
            call pass_cost(model, i, j, a)
            down = model%columns%head(j)
            do while (down /= 0)
                k = model%entries(down)%row
                factor = model%entries(down)%value/a
                down = model%entries(down)%below
                if (k == i) cycle
                model%magnitude(k) = max(model%magnitude(k), abs(factor)*model%magnitude(i))
                call model%shift_row(k, factor*model%rows%lower(i))
                across = model%rows%head(i)
                do while (across /= 0)
                    if (across /= e) call model%add_to_entry(k, model%entries(across)%column, &
                        -factor*model%entries(across)%value)
                    across = model%entries(across)%right
                end do
            end do
            call model%remove_column(j)
            call model%remove_row(i)
        end associate
    end subroutine substitute

    !> Whether the model can hold the fill of a substitution by entry e.
    pure logical function has_room_for(model, e)
        type(editable_program), intent(in) :: model
        integer, intent(in) :: e

        has_room_for = real(model%rows%length(model%entries(e)%row), dp)* &
            model%columns%length(model%entries(e)%column) <= size(model%entries) - model%nonzeros
    end function has_room_for

    !> Subtract the multiple of equation i from the objective that cancels the cost of column j.
    pure subroutine pass_cost(model, i, j, pivot)
        type(editable_program), intent(inout) :: model
        integer, intent(in) :: i, j
        real(dp), intent(in) :: pivot
        real(dp) :: factor
        integer :: e, k

        factor = model%cost(j)/pivot
        if (factor == 0) return
        model%constant = model%constant + factor*model%rows%lower(i)
        e = model%rows%head(i)
        do while (e /= 0)
            k = model%entries(e)%column
            model%cost(k) = difference(model%cost(k), factor*model%entries(e)%value)
            e = model%entries(e)%right
        end do
    end subroutine pass_cost

end module thalweg_presolve_edits
